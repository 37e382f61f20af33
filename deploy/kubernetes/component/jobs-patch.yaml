apiVersion: batch/v1
kind: CronJob
metadata:
  name: any
  labels:
    app.kubernetes.io/name: praxis-worm
spec:
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 1800
  # A broken trail fails only the run that preserves it, so keep those runs to be seen.
  failedJobsHistoryLimit: 24
  jobTemplate:
    spec:
      activeDeadlineSeconds: 21600
      backoffLimit: 3
      # Only exit code 3 is worth a retry. After a finding, a retry would see an empty spool, succeed, and hide it.
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes:
              containerName: job
              operator: In
              values: [1, 2]
      template:
        metadata:
          labels:
            app.kubernetes.io/name: praxis-worm
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          # praxis's own user, who owns the trails. No fsGroup, which would make them writable by the group.
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: job
              image: praxis-worm
              env:
                - {name: AWS_EC2_METADATA_DISABLED, value: "true"}
              envFrom:
                - configMapRef: {name: praxis-worm-defaults}
                - secretRef: {name: praxis-worm-store}
                # The last one wins, so a source or a tier that came with a host's store.env does not count.
                - configMapRef: {name: praxis-env}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: 100m, memory: 128Mi}
                limits: {memory: 512Mi}
          volumes:
            - name: tmp
              emptyDir: {}
