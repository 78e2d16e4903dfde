# GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# Add --profile kafka for a Kafka broker and two workers. Every port is published on loopback only.
# To have alerts reach someone, fill in alertmanager/alertmanager.yml.
#
# Folders are mounted, since a single file would stay tied to its old text when an editor saves. Where that folder is
# this one, an empty tmpfs hides secrets/.
name: effmon

x-effmon: &effmon
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp, /etc/effmon/secrets]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 60s

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    command: [mosquitto, -c, /etc/effmon/mosquitto.conf]
    tmpfs: [/etc/effmon/secrets]
    volumes:
      - ./:/etc/effmon:ro
      - mosquitto:/mosquitto/data

  effmon:
    <<: *effmon
    depends_on: [mosquitto]
    ports: ["127.0.0.1:9310:9310"]
    command: [run, -c, /etc/effmon/effmon.toml]
    volumes:
      - ./:/etc/effmon:ro
      - effmon-state:/var/lib/effmon
      - effmon-cache:/var/cache/effmon

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - ./secrets:/run/secrets:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-}
      GF_FEATURE_TOGGLES_ENABLE: prometheusSpecialCharsInLabelValues  # for a symbol with a " in it
    # Grafana takes the password at its first start only, so only that is refused without one.
    entrypoint:
      - sh
      - -c
      - '[ -e /var/lib/grafana/grafana.db ] || : "$${GF_SECURITY_ADMIN_PASSWORD:?set GRAFANA_PASSWORD}"; exec /run.sh'
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - ./secrets:/run/secrets:ro
      - grafana:/var/lib/grafana

  kafka:
    profiles: [kafka]
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_NUM_PARTITIONS: 12
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data

  worker:
    <<: *effmon
    profiles: [kafka]
    depends_on: [kafka]
    deploy:
      replicas: 2
    command: [run, -c, /etc/effmon/effmon-kafka.toml]
    volumes:
      - ./:/etc/effmon:ro
      - evidence:/var/lib/effmon/evidence
      - effmon-cache:/var/cache/effmon

volumes:
  alertmanager:
  effmon-cache:
  effmon-state:
  evidence:
  grafana:
  kafka:
  mosquitto:
  prometheus:
