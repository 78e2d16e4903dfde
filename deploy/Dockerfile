# Build from the repository's root: docker build -f deploy/Dockerfile -t effmon .
FROM python:3.12-slim AS build
COPY . /src
# Debian's own time zones leave out the old names, such as US/Eastern.
RUN python -m venv /opt/effmon && /opt/effmon/bin/pip install --no-cache-dir "/src[calendars,kafka]" tzdata
# Compile the kernels into the package, and simulate the default nulls. Another kind of processor compiles its own, once.
RUN EFFMON_CACHE_DIR=/var/cache/effmon /opt/effmon/bin/effmon calibrate

FROM python:3.12-slim
COPY --from=build /opt/effmon /opt/effmon
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin effmon \
    && install -d -o effmon /var/lib/effmon /var/lib/effmon/evidence /var/cache/effmon
COPY --from=build --chown=effmon /var/cache/effmon /var/cache/effmon
ENV PATH=/opt/effmon/bin:$PATH \
    EFFMON_CACHE_DIR=/var/cache/effmon
USER 10001
WORKDIR /var/lib/effmon
VOLUME ["/var/lib/effmon", "/var/cache/effmon"]
EXPOSE 9310
# With or without TLS. The certificate is not for this address, and nothing secret is sent.
HEALTHCHECK --start-period=60s CMD for scheme in http https; do \
    python -c "import ssl, sys, urllib.request as r; r.urlopen(sys.argv[1], timeout=5, context=ssl._create_unverified_context())" \
    "$scheme://127.0.0.1:9310/healthz" && exit 0; done; exit 1
ENTRYPOINT ["effmon"]
CMD ["run", "-c", "/etc/effmon/config.toml"]
