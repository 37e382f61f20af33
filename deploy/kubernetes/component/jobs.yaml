# What the three have in common is in jobs-patch.yaml.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: praxis-worm-archive
spec:
  schedule: "10 * * * *"
  jobTemplate:
    spec:
      template:
        spec:
          # A ReadWriteOnce volume, and the test for an open writer, both need praxis's node.
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - topologyKey: kubernetes.io/hostname
                  labelSelector:
                    matchLabels: {app.kubernetes.io/name: praxis}
          containers:
            - name: job
              # A broken trail is evidence too: it is preserved, and the job still fails.
              args: [archive, --spool, --remove, --allow-broken]
              volumeMounts:
                - {name: state, mountPath: /var/lib/praxis}
          volumes:
            - name: state
              persistentVolumeClaim: {claimName: praxis-state}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: praxis-worm-verify
spec:
  schedule: "20 5 * * *"
  jobTemplate:
    spec:
      template:
        spec:
          # A new volume belongs to root.
          securityContext: {fsGroup: 65532}
          containers:
            - name: job
              # Whoever administers this cluster can rewrite the baseline, so an auditor keeps another one elsewhere.
              args: [verify, --spread, "30", --max-age, 2d, --save-baseline, /var/lib/praxis-worm/baseline.jsonl]
              volumeMounts:
                - {name: baseline, mountPath: /var/lib/praxis-worm}
          volumes:
            - name: baseline
              persistentVolumeClaim: {claimName: praxis-worm-baseline}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: praxis-worm-renew
spec:
  schedule: "20 7 * * 0"
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: job
              # Lengthening a finite tier cannot be undone, so that is left to a person.
              args: [renew, --indefinite-only, --yes]
