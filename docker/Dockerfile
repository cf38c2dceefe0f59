# Copied by generate.py from cellcache/deploy, which installed packages need.

ARG PYTHON=3.11
ARG PYTHON_IMAGE=python:${PYTHON}-slim
FROM ${PYTHON_IMAGE}

RUN useradd --uid 10001 --home-dir /var/lib/cellcache cellcache \
 && install -d -o cellcache -g cellcache /var/lib/cellcache \
 && python -m venv --without-pip /opt/cellcache
ARG INSTALL="python -m pip --python /opt/cellcache/bin/python install --no-cache-dir"
WORKDIR /src

# The libraries have a layer of their own, which outlasts a change to cellcache. Each stays whole:
# some releases of numpy import from their own folder of tests.
# Those for tables and plots are half of the size, and no service needs them.
ARG OMIT="polars fastexcel matplotlib"
COPY pyproject.toml constraints.txt cellcache/deploy/requirements.py ./
RUN python requirements.py pyproject.toml ${OMIT} > requirements.txt \
 && ${INSTALL} --requirement requirements.txt --constraint constraints.txt

COPY . .
RUN ${INSTALL} --no-deps .

USER 10001
WORKDIR /var/lib/cellcache
# A new volume takes the owner of its mount point, so every one that is written to must exist.
ARG MOUNT_POINTS="."
RUN mkdir -p ${MOUNT_POINTS}
ENV PATH=/opt/cellcache/bin:$PATH PYTHONUNBUFFERED=1
CMD ["cellcache", "--help"]
