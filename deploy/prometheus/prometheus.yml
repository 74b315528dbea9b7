# Scrapes a tracker and a server on this machine. The rules know them by jobs named boxnet-*.
global:
  scrape_interval: 30s

rule_files:
  - boxnet-alerts.yml

scrape_configs:
  - job_name: boxnet-tracker
    static_configs:
      - targets: ["127.0.0.1:8000"]
    # Beyond loopback, the tracker asks for its token:
    # authorization:
    #   credentials_file: /etc/prometheus/boxnet.token
  - job_name: boxnet-server
    static_configs:
      - targets: ["127.0.0.1:8001"]
