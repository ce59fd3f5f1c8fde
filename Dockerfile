# Any image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements/build.txt requirements/runtime.txt requirements/
RUN python3 -m venv /opt/build \
 && /opt/build/bin/pip install --quiet --require-hashes -r requirements/build.txt \
 && python3 -m venv --without-pip /opt/kube-vrrp \
 && /opt/build/bin/pip --python /opt/kube-vrrp install --quiet --require-hashes -r requirements/runtime.txt
COPY pyproject.toml README.md ./
COPY api api
COPY speaker speaker
COPY operator operator
COPY cli cli
RUN /opt/build/bin/hatchling build --target wheel \
 && /opt/build/bin/pip --python /opt/kube-vrrp install --quiet --no-deps dist/*.whl

FROM ${BASE_IMAGE}
COPY --from=build /opt/kube-vrrp /opt/kube-vrrp
ENV PATH=/opt/kube-vrrp/bin:$PATH
USER 65532:65532
ENTRYPOINT ["kube-vrrp"]
