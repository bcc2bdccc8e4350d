# From the root of a checkout: docker build -f deploy/Dockerfile -t arealis .
FROM python:3.12-slim AS bundle
COPY . /source
RUN python /source/deploy/make_bundle.py /bundle --extra boundaries --extra cluster --extra stats-files

FROM python:3.12-slim
RUN --mount=from=bundle,source=/bundle,target=/bundle \
    pip install --no-cache-dir --no-index --find-links /bundle/wheels --require-hashes -r /bundle/requirements.txt \
    && useradd --create-home --uid 10001 arealis \
    && install -d -o arealis -g arealis -m 0750 /workspace /rounds
USER 10001
ENV AREALIS_WORKSPACE=/workspace
VOLUME /workspace
WORKDIR /rounds
ENTRYPOINT ["arealis"]
CMD ["--help"]
