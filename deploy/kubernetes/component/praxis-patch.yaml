apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  # One writer, who has gone before the next pod rotates.
  replicas: 1
  strategy:
    type: Recreate
  template:
    spec:
      # Sharing would let praxis read the watcher's credentials in /proc, and it would not be process 1.
      shareProcessNamespace: false
      # The watcher takes up to 20 seconds, after praxis has stopped.
      terminationGracePeriodSeconds: 60
      securityContext:
        # Or each mount would make the trails writable by their group.
        fsGroupChangePolicy: OnRootMismatch
      initContainers:
        - name: rotate
          image: praxis-worm
          args: [rotate, --before-start]
          envFrom:
            - configMapRef: {name: praxis-worm-defaults}
            - configMapRef: {name: praxis-env}
          volumeMounts:
            - {name: state, mountPath: /var/lib/praxis}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 512Mi}
        - name: watch
          # A sidecar, which starts before praxis and stops after it.
          restartPolicy: Always
          image: praxis-worm
          args: [watch, --interval, 30s]
          env:
            # A node's role would be open to praxis too.
            - {name: AWS_EC2_METADATA_DISABLED, value: "true"}
          envFrom:
            - configMapRef: {name: praxis-worm-defaults}
            - secretRef: {name: praxis-worm-store}
            # The last one wins, so a source or a tier that came with a host's store.env does not count.
            - configMapRef: {name: praxis-env}
          volumeMounts:
            - {name: state, mountPath: /var/lib/praxis, readOnly: true}
            - {name: watch-tmp, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 512Mi}
      containers:
        - name: praxis
          # praxis writes its last checkpoint only on SIGINT. Its image names no STOPSIGNAL, and lifecycle.stopSignal
          # needs a feature gate, so a hook sends it to process 1. The hook then waits until it is killed with the
          # container: once it returned, the kubelet would send SIGTERM while the checkpoint is being written.
          lifecycle:
            preStop:
              exec:
                command: [python, -c, "import os, signal; os.kill(1, signal.SIGINT); signal.pause()"]
          envFrom:
            - configMapRef: {name: praxis-worm-defaults}
            - configMapRef: {name: praxis-env}
      volumes:
        - name: state
          emptyDir: null
          persistentVolumeClaim: {claimName: praxis-state}
        - name: watch-tmp
          emptyDir: {}
