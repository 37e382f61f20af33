# The live trail and the spool. It must be block storage: on NFS, nothing can tell whether a trail is still open.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: praxis-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
# What the verify job has seen. praxis cannot reach this volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: praxis-worm-baseline
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
