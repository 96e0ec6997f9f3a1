FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml README.md /source/
COPY app /source/app
COPY client/src /source/client/src
COPY halfspace_server /source/halfspace_server
COPY mechanism /source/mechanism
COPY migrations /source/migrations
RUN python -m venv /opt/halfspace && /opt/halfspace/bin/pip install --no-cache-dir '/source[stats]'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data halfspace \
    && install -d -o halfspace -g halfspace -m 700 /data /var/cache/halfspace
COPY --from=build /opt/halfspace /opt/halfspace
ENV PATH=/opt/halfspace/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/halfspace \
    HALFSPACE_DATABASE_URL=sqlite:////data/halfspace.db \
    HALFSPACE_STATE_DIR=/data/state
USER 10001:10001
WORKDIR /data

# Numba files each kernel under the processor that it was compiled for. On another kind of
# processor the server compiles them again, which is why the cache stays writable.
RUN python -c "from mechanism.warmup import compile_kernels; compile_kernels()"

# The ledger and its high-water marks must outlive the container.
VOLUME /data
EXPOSE 8000 5433
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=8); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["halfspace"]
CMD ["serve", "--host", "0.0.0.0", "--pg-port", "5433"]
