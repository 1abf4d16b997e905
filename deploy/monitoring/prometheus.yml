rule_files: [alerts.yml]

scrape_configs:
  - job_name: otolith
    scrape_interval: 15s
    # With keys: otolith key add prometheus --scopes admin --keys keys.toml >otolith.key
    authorization: {credentials_file: otolith.key}
    # Outside Kubernetes, list the replicas under static_configs, and not the balancer.
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: app=otolith}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}
