# Copied by generate.py from cellcache/deploy, which installed packages need.

ARG PYTHON=3.11

FROM python:${PYTHON}-slim AS build
# "[delivery]" for a fleet that serves real content.
ARG EXTRAS=""
# Libraries for tables and plots, which are half of the size. No service needs them.
ARG OMIT="polars polars-runtime-32 fastexcel matplotlib contourpy fonttools kiwisolver pillow"
WORKDIR /src
COPY . .
RUN python -m venv --without-pip /opt/cellcache \
 && python -m pip --python /opt/cellcache/bin/python install --no-cache-dir \
    --constraint constraints.txt ".${EXTRAS}" \
 && if [ -n "${OMIT}" ]; then \
      python -m pip --python /opt/cellcache/bin/python uninstall --yes ${OMIT}; \
    fi \
 && find /opt/cellcache -type d -name tests -prune -exec rm -r {} +

FROM python:${PYTHON}-slim
COPY --from=build /opt/cellcache /opt/cellcache
RUN useradd --uid 10001 --home-dir /var/lib/cellcache cellcache \
 && install -d -o cellcache -g cellcache /var/lib/cellcache
USER 10001
WORKDIR /var/lib/cellcache
# A new volume takes the owner of its mount point, so every one that is written to must exist.
ARG MOUNT_POINTS="."
RUN mkdir -p ${MOUNT_POINTS}
ENV PATH=/opt/cellcache/bin:$PATH PYTHONUNBUFFERED=1
CMD ["cellcache", "--help"]
