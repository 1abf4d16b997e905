apiVersion: apps/v1
kind: Deployment
metadata:
  name: otolith
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {app: otolith, role: api}
  template:
    metadata:
      labels: {app: otolith, role: api}
    spec:
      # The drain, the grace period and a little more.
      terminationGracePeriodSeconds: 140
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
            matchLabels: {app: otolith, role: api}
      containers:
        - name: otolith
          image: otolith
          args: [serve, --role=api, --threads=2, --drain-seconds=10, --grace-seconds=120]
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
          # A limit of processor time would throttle live calls.
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 4Gi}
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
---
# It spreads connections. To spread one client's gRPC streams, put a gateway or a mesh in front.
apiVersion: v1
kind: Service
metadata:
  name: otolith
spec:
  selector: {app: otolith, role: api}
  ports:
    - {name: http, port: 8080, targetPort: http, appProtocol: http}
    - {name: grpc, port: 8081, targetPort: http, appProtocol: kubernetes.io/h2c}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: otolith
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: otolith, role: api}
