groups:
  - name: otolith
    rules:
      - alert: OtolithDown
        expr: >-
          up{job="otolith"} == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: OtolithRefusesCalls
        expr: >-
          sum(rate(otolith_requests_total{outcome="busy"}[5m]))
          / sum(rate(otolith_requests_total{route!~"/(healthz|readyz|metrics)"}[5m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Over 1 % of requests are refused for load. Add replicas."
      - alert: OtolithFinalsAreLate
        expr: >-
          histogram_quantile(0.99,
          sum by (instance, le) (rate(otolith_final_delay_seconds_bucket{kind="stream"}[5m]))) > 0.2
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "Live calls on {{ $labels.instance }} wait over 200 ms for a final."
      - alert: OtolithFails
        # A route's series begins with its first failure, which is then no increase.
        expr: >-
          count by (instance) (
            increase(otolith_requests_total{outcome="internal"}[10m]) > 0
            or otolith_requests_total{outcome="internal"} unless otolith_requests_total{outcome="internal"} offset 10m
          )
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "Requests fail inside {{ $labels.instance }}. Its log says where."
      - alert: OtolithStoreIsDown
        expr: >-
          otolith_store_up == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the store, so speakers and jobs are refused."
      - alert: OtolithJobsWait
        expr: >-
          max(min_over_time(otolith_open_jobs{state="queued"}[30m])) > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "The queue of jobs has not been empty for an hour. Does a worker serve their model?"
      - alert: OtolithIgnoresAFile
        expr: >-
          otolith_unusable_files > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} could not take up its new {{ $labels.kind }}, and would lack them after a restart."
