apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [api.yaml, autoscaler.yaml, worker.yaml]
images:
  # Where you pushed it.
  - {name: otolith, newName: otolith, newTag: 0.1.0}
