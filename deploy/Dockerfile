# Build from the repository's root: docker build -f deploy/Dockerfile -t effmon .
FROM python:3.12-slim AS build
COPY . /src
RUN python -m venv /opt/effmon && /opt/effmon/bin/pip install --no-cache-dir "/src[kafka]"

FROM python:3.12-slim
COPY --from=build /opt/effmon /opt/effmon
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin effmon \
    && install -d -o effmon /var/lib/effmon /var/cache/effmon
ENV PATH=/opt/effmon/bin:$PATH \
    EFFMON_CACHE_DIR=/var/cache/effmon \
    NUMBA_CACHE_DIR=/var/cache/effmon/compiled
USER 10001
WORKDIR /var/lib/effmon
VOLUME ["/var/lib/effmon", "/var/cache/effmon"]
EXPOSE 9310
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9310/healthz', timeout=5)"]
ENTRYPOINT ["effmon"]
CMD ["run", "-c", "/etc/effmon/config.toml"]
