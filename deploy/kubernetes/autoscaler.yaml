# The count of streams must reach the custom metrics API, for example through prometheus-adapter.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: otolith
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: otolith}
  minReplicas: 3
  maxReplicas: 50
  metrics:
    - type: Pods
      pods:
        metric: {name: otolith_open_streams}
        # Safe on a slow processor. Raise it to two thirds of what you measure as docs/sizing.md tells.
        target: {type: AverageValue, averageValue: "200"}
  behavior:
    scaleDown: {stabilizationWindowSeconds: 600}
