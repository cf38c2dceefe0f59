# Copied by generate.py from cellcache/deploy, which installed packages need.

ARG PYTHON=3.11
ARG PYTHON_IMAGE=python:${PYTHON}-slim
FROM ${PYTHON_IMAGE}
ENV PATH=/opt/cellcache/bin:$PATH PYTHONUNBUFFERED=1
WORKDIR /var/lib/cellcache
CMD ["cellcache", "--help"]

# Libraries for tables and plots, which are half of the size. No service needs them.
ARG OMIT="polars fastexcel matplotlib"
# The others have a layer of their own, which outlasts a change to cellcache. Each stays whole:
# some releases of numpy import from their own folder of tests.
COPY pyproject.toml constraints.txt cellcache/deploy/requirements.py /src/
RUN python -m venv /opt/cellcache \
 && python /src/requirements.py /src/pyproject.toml ${OMIT} > /src/requirements.txt \
 && pip install --no-cache-dir -r /src/requirements.txt -c /src/constraints.txt \
 && useradd --uid 10001 --home-dir /var/lib/cellcache cellcache

COPY . /src
# A new volume takes the owner of its mount point, so every one that is written to must exist.
ARG MOUNT_POINTS="."
RUN pip install --no-cache-dir --no-deps /src \
 && mkdir -p ${MOUNT_POINTS} \
 && chown -R cellcache: .
USER 10001
