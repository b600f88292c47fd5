global:
  scrape_interval: 5s

# Docker's DNS gives one address for each replica of the worker.
scrape_configs:
  - job_name: perdure
    dns_sd_configs:
      - { names: [worker], type: A, port: 9464, refresh_interval: 10s }
  - job_name: temporal-worker
    dns_sd_configs:
      - { names: [worker], type: A, port: 9465, refresh_interval: 10s }
