global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [../prometheus/alerts.yaml]
scrape_configs:
  - job_name: weir
    static_configs:
      - targets: ["weir-1:8080", "weir-2:8080"]
