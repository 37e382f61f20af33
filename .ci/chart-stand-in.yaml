# Stands in for what `helm template tenant` prints for praxis's chart: only the parts that the component relies on.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tenant-praxis
  labels: {app.kubernetes.io/part-of: praxis}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: praxis, app.kubernetes.io/instance: tenant}
  template:
    metadata:
      labels: {app.kubernetes.io/name: praxis, app.kubernetes.io/instance: tenant}
    spec:
      securityContext: {runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532}
      containers:
        - name: praxis
          image: praxis
          command: [python]
          args: [-m, praxis]
          env: [{name: PRAXIS_MODE, value: guarded}]
          volumeMounts: [{name: state, mountPath: /var/lib/praxis}, {name: tmp, mountPath: /tmp}]
      volumes: [{name: state, emptyDir: {}}, {name: tmp, emptyDir: {}}]
