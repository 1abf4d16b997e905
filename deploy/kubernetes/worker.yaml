apiVersion: apps/v1
kind: Deployment
metadata:
  name: otolith-worker
spec:
  replicas: 1
  selector:
    matchLabels: {app: otolith, role: worker}
  template:
    metadata:
      labels: {app: otolith, role: worker}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # A Service named otolith would otherwise put its own OTOLITH_* variables here.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: otolith, role: worker}
      containers:
        - name: otolith
          image: otolith
          args: [serve, --role=worker, --threads=2]
          env:
            - name: OTOLITH_STORE
              valueFrom:
                secretKeyRef: {name: otolith, key: store}
            - {name: OTOLITH_KEYS, value: /etc/otolith/keys.toml}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /etc/otolith, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        # For the files of a language's job.
        - {name: scratch, emptyDir: {sizeLimit: 4Gi}}
        - name: keys
          secret:
            secretName: otolith
            items: [{key: keys.toml, path: keys.toml}]
