FROM python:3.11-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PYTHONUNBUFFERED=1 \
    JUMPCHAIN_HOST=0.0.0.0 \
    JUMPCHAIN_PORT=8000 \
    JUMPCHAIN_DATA_DIR=/data

# With a Redis server on the PATH, the image also runs by itself and needs no network to start.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends redis-server \
    && rm -rf /var/lib/apt/lists/*

COPY . /source
RUN python -m venv /opt/jumpchain \
    && /opt/jumpchain/bin/pip install /source \
    && rm -rf /source
ENV PATH=/opt/jumpchain/bin:$PATH

RUN useradd --create-home --uid 10001 jumpchain \
    && install --directory --owner jumpchain --mode 700 /data
USER 10001
WORKDIR /home/jumpchain
VOLUME /data
EXPOSE 8000

HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', os.environ['JUMPCHAIN_PORT'], timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]

CMD ["jumpchain", "serve"]
