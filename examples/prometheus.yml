scrape_configs:
  - job_name: duet
    scrape_interval: 15s
    authorization:
      credentials_file: duet.key
    static_configs:
      - targets: ['127.0.0.1:8080']
