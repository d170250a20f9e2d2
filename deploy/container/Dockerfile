# From the repository's root: docker build -f deploy/container/Dockerfile -t vitalgate .
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
ARG EXTRAS=smart
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY devices devices
COPY mappings mappings
COPY gateway gateway
RUN python -m venv /opt/vitalgate \
 && /opt/vitalgate/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM ${BASE}
RUN useradd --uid 10001 --user-group --home-dir /var/lib/vitalgate --no-create-home \
        --shell /usr/sbin/nologin vitalgate \
 && install --directory --owner vitalgate --group vitalgate --mode 0700 /var/lib/vitalgate
COPY --from=build /opt/vitalgate /opt/vitalgate
ENV PATH=/opt/vitalgate/bin:$PATH PYTHONFAULTHANDLER=1
USER 10001:10001
WORKDIR /var/lib/vitalgate
VOLUME /var/lib/vitalgate
ENTRYPOINT ["vitalgate"]
CMD ["run", "/etc/vitalgate/vitalgate.toml"]
