# A Dask cluster for bootstraps and studies. No port is published, the network has no way out,
# and every connection needs a certificate from deploy/tls. See docs/operations.md.
name: arealis

x-arealis: &arealis
  image: arealis
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  networks: [cluster]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [ca, certificate, key]
  environment:
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /run/secrets/ca
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /run/secrets/certificate
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /run/secrets/key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /run/secrets/certificate
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /run/secrets/key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /run/secrets/certificate
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /run/secrets/key

services:
  scheduler:
    <<: *arealis
    entrypoint: [dask]
    command: [scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *arealis
    entrypoint: [dask]
    command: [worker, "tls://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  arealis:
    <<: *arealis
    profiles: [client]
    depends_on: [worker]
    volumes:
      - workspace:/workspace
      - ${AREALIS_ROUNDS:-./rounds}:/rounds

networks:
  cluster:
    internal: true

volumes:
  workspace:

secrets:
  ca:
    file: ./tls/ca.pem
  certificate:
    file: ./tls/certificate.pem
  key:
    file: ./tls/key.pem
