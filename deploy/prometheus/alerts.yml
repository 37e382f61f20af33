# Thresholds follow the schedules of the systemd units. docs/findings.md says which finding reaches which alert.
# A second job of one command has the label `file`, which the summaries name.
groups:
  - name: praxis-worm
    rules:
      # A broken trail is reported by one run only, so look back a day.
      - alert: PraxisWormFinding
        expr: |
          max without (severity) (max_over_time(praxis_worm_findings{severity="error"}[1d])) > 0
          or praxis_worm_exit_code == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} found evidence damaged or unprotected"

      # The watcher's count starts again with it, and an intruder can restart it. verify reports the stored alarm for
      # as long as the segment lasts, so only a rise counts.
      - alert: PraxisWormLiveTrailChanged
        expr: |
          max_over_time(praxis_worm_watch_alarms[1d]) > 0
          or (
            praxis_worm_finding_codes{severity="warning", code="live-trail-changed"}
            unless praxis_worm_finding_codes <= max_over_time(praxis_worm_finding_codes[1d] offset 1d)
          )
        labels:
          severity: critical
        annotations:
          summary: "A live trail was truncated, rewritten or replaced, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}"

      - alert: PraxisWormTrailNeverArchived
        expr: praxis_worm_finding_codes{code="never-archived"} > 0
        labels:
          severity: critical
        annotations:
          summary: "verify on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} found records that are in no bundle; look in the spool, or run recover"

      - alert: PraxisWormKeyUnusable
        expr: praxis_worm_finding_codes{code="key-unusable"} > 0
        labels:
          severity: critical
        annotations:
          summary: "The key that encrypts the archive is disabled or being deleted, says {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}"

      # Nobody can remove what these report, so each fires for a day. A code that no other rule names lands here.
      - alert: PraxisWormNewWarning
        expr: |
          praxis_worm_finding_codes{
            severity="warning",
            code!~"uncovered-tail|live-trail-changed|never-archived|key-unusable",
            code!~"clock|hold-unfinished|holds-differ|lock-lapsing|overdue|release-unfinished|unfinished"
          }
          unless praxis_worm_finding_codes <= max_over_time(praxis_worm_finding_codes[1d] offset 1d)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has a new finding: {{ $labels.code }}"

      # A run in progress or the next job can explain these, so they must show in two nights running.
      - alert: PraxisWormLastingWarning
        expr: praxis_worm_finding_codes{severity="warning", code=~"clock|hold-unfinished|holds-differ|overdue|release-unfinished|unfinished"} > 0
        for: 26h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} keeps finding {{ $labels.code }}"

      - alert: PraxisWormNeedsOperator
        expr: praxis_worm_exit_code == 2
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has wrong settings, permissions or input"

      # rotate --before-start exits 0 so that the server starts.
      - alert: PraxisWormRotationFailed
        expr: praxis_worm_rotate_failed > 0
        labels:
          severity: warning
        annotations:
          summary: "The trail on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} was not rotated; see the journal of praxis.service"

      # Covers both a job that keeps failing and one that no longer runs.
      - alert: PraxisWormNoRecentSuccess
        expr: |
          time() - praxis_worm_last_success_timestamp_seconds{command="watch"} > 10 * 60
          or time() - praxis_worm_last_success_timestamp_seconds{command="archive"} > 6 * 3600
          or time() - praxis_worm_last_success_timestamp_seconds{command=~"verify|copy"} > 2 * 86400
          or time() - praxis_worm_last_success_timestamp_seconds{command="renew"} > 8 * 86400
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has not succeeded lately"

      - alert: PraxisWormNeverSucceeded
        expr: praxis_worm_last_run_timestamp_seconds unless praxis_worm_last_success_timestamp_seconds
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has never succeeded"

      # Uses the timestamp, since the age gauge stands still between runs.
      - alert: PraxisWormSourceSilent
        expr: time() - max by (source) (praxis_worm_newest_bundle_timestamp_seconds) > 2 * 86400
        labels:
          severity: warning
        annotations:
          summary: "Source {{ $labels.source }} has archived nothing for two days"

      # Finite locks are meant to end, so only these are watched.
      - alert: PraxisWormIndefiniteLockEnding
        expr: min by (source) (praxis_worm_earliest_indefinite_lock_end_timestamp_seconds) - time() < 30 * 86400
        labels:
          severity: warning
        annotations:
          summary: "A lock beneath an indefinite bundle of {{ $labels.source }} ends within 30 days; run renew"

      # Not the unshipped bytes, which a busy trail has after each round and a torn line for ever.
      - alert: PraxisWormWatchBehind
        expr: praxis_worm_watch_backlog_bytes > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Part of the live trail exists only on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}"

      # Without its metrics, a job can raise none of the alerts above.
      - alert: PraxisWormMetricsMissing
        expr: |
          max_over_time(praxis_worm_last_run_timestamp_seconds[2d]) unless praxis_worm_last_run_timestamp_seconds
          or absent(praxis_worm_last_run_timestamp_seconds)
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Metrics of praxis-worm are missing{{ with $labels.instance }} from {{ . }}{{ end }}{{ with $labels.file }} ({{ . }}){{ end }}"
