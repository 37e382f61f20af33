# Thresholds follow the schedules of the systemd units. docs/findings.md says which finding reaches which alert.
# A second job of one command has the label `file`, which the summaries name.
# Each `runbook_url` leads to the package's copy of the runbook. Replace its start if you publish the manual.
groups:
  - name: praxis-worm
    rules:
      # Releases up to 0.2.0 do not say whose a finding or a job is. Their alerts then name only the instance.
      - record: praxis_worm:findings
        expr: praxis_worm_source_findings or ignoring (source) praxis_worm_finding_codes

      # Always 1, so that multiplying by it only adds the job's source.
      - record: praxis_worm:job
        expr: praxis_worm_job_source or ignoring (source) (0 * praxis_worm_last_run_timestamp_seconds + 1)

      # A broken trail is reported by one run only, so look back a day. The second half is for a job that failed
      # without an error's code. status exits 1 for a warning too.
      - alert: PraxisWormFinding
        expr: |
          max_over_time(praxis_worm:findings{severity="error", code!="key-unusable"}[1d]) > 0
          or (
            (
              max without (severity) (max_over_time(praxis_worm_findings{severity="error"}[1d])) > 0
              or praxis_worm_exit_code{command!="status"} == 1
            )
            * ignoring (source) group_left (source) praxis_worm:job
            unless ignoring (source, code, severity) max_over_time(praxis_worm:findings{severity="error"}[1d]) > 0
          )
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ or $labels.code "evidence is damaged or unprotected" }}, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: >-
            file:///usr/share/doc/praxis-worm/docs/runbook.md#
            {{- if match "^(live-trail-changed)$" $labels.code }}2-a-live-trail-changed
            {{- else if match "^(stale|long-interval)$" $labels.code }}4-a-source-is-silent-or-has-a-hole
            {{- else if match "^(missing|altered|bundle-gone|lines-lost|chain-.*)$" $labels.code }}5-evidence-is-lost-or-altered
            {{- else if match "^(lock-.*|hold-lifted|matter-unmet)$" $labels.code }}6-a-lock-is-weak-or-ending
            {{- else if match "^(signature|manifest-.*|after-retirement)$" $labels.code }}12-a-host-is-compromised
            {{- else }}1-a-job-found-an-error{{ end }}

      # The watcher's count starts again with it, and an intruder can restart it. verify reports the stored alarm for
      # as long as the segment lasts, so only a rise counts.
      - alert: PraxisWormLiveTrailChanged
        expr: |
          max_over_time(praxis_worm_watch_alarms[1d]) > 0
          or (
            praxis_worm:findings{severity="warning", code="live-trail-changed"}
            unless praxis_worm:findings <= max_over_time(praxis_worm:findings[1d] offset 1d)
          )
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}a live trail was truncated, rewritten or replaced, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#2-a-live-trail-changed

      - alert: PraxisWormTrailNeverArchived
        expr: praxis_worm:findings{code="never-archived"} > 0
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}shipped records are in no bundle, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#3-a-trail-was-never-archived

      - alert: PraxisWormKeyUnusable
        expr: praxis_worm:findings{code="key-unusable"} > 0
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}the key that encrypts the archive is disabled or being deleted, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#9-the-encryption-key-is-unusable

      - alert: PraxisWormUnlistedSource
        expr: praxis_worm:findings{code="unlisted-source"} > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}it is in the store but not in the fleet file, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#10-a-host-joins

      # Nobody can remove what these report, so each fires for a day. A code that no other rule names lands here.
      - alert: PraxisWormNewWarning
        expr: |
          praxis_worm:findings{
            severity="warning",
            code!~"uncovered-tail|live-trail-changed|never-archived|key-unusable|unlisted-source",
            code!~"clock|hold-unfinished|holds-differ|lock-lapsing|overdue|release-unfinished|unfinished"
          }
          unless praxis_worm:findings <= max_over_time(praxis_worm:findings[1d] offset 1d)
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}a new {{ $labels.code }}, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#8-a-job-warns

      # A run in progress or the next job can explain these, so they must show in two nights running.
      - alert: PraxisWormLastingWarning
        expr: praxis_worm:findings{severity="warning", code=~"clock|hold-unfinished|holds-differ|overdue|release-unfinished|unfinished"} > 0
        for: 26h
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ $labels.code }} has lasted over a day, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#8-a-job-warns

      - alert: PraxisWormNeedsOperator
        expr: (praxis_worm_exit_code == 2) * ignoring (source) group_left (source) praxis_worm:job
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has wrong settings, permissions or input'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails

      # rotate --before-start exits 0 so that the server starts.
      - alert: PraxisWormRotationFailed
        expr: (praxis_worm_rotate_failed > 0) * ignoring (source) group_left (source) praxis_worm:job
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} did not rotate the trail; see the journal of praxis.service'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails

      # Covers both a job that keeps failing and one that no longer runs.
      - alert: PraxisWormNoRecentSuccess
        expr: |
          (
            time() - praxis_worm_last_success_timestamp_seconds{command="watch"} > 10 * 60
            or time() - praxis_worm_last_success_timestamp_seconds{command="archive"} > 6 * 3600
            or time() - praxis_worm_last_success_timestamp_seconds{command=~"verify|copy"} > 2 * 86400
            or time() - praxis_worm_last_success_timestamp_seconds{command="renew"} > 8 * 86400
            or time() - praxis_worm_last_run_timestamp_seconds{command="status"} > 2 * 86400
            or time() - praxis_worm_last_success_timestamp_seconds{command="status"} > 2 * 86400 and praxis_worm_exit_code > 1
          )
          * ignoring (source) group_left (source) praxis_worm:job
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has not succeeded lately'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails

      - alert: PraxisWormNeverSucceeded
        expr: |
          (
            praxis_worm_last_run_timestamp_seconds
            unless praxis_worm_last_success_timestamp_seconds
            unless praxis_worm_exit_code{command="status"} == 1
          )
          * ignoring (source) group_left (source) praxis_worm:job
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}{{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }} has never succeeded'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails

      # Uses the timestamp, since the age gauge stands still between runs. A fleet file can retire a source, or give
      # it longer.
      - alert: PraxisWormSourceSilent
        expr: |
          time() - max by (source) (praxis_worm_newest_bundle_timestamp_seconds) > 2 * 86400
          unless on (source) praxis_worm_source_retired > 0
          unless on (source) (
            time() - max by (source) (praxis_worm_newest_bundle_timestamp_seconds)
            <= max by (source) (praxis_worm_source_max_age_seconds)
          )
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}no bundle has come for {{ $value | humanizeDuration }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#4-a-source-is-silent-or-has-a-hole

      # Finite locks are meant to end, so only these are watched.
      - alert: PraxisWormIndefiniteLockEnding
        expr: min by (source) (praxis_worm_earliest_indefinite_lock_end_timestamp_seconds) - time() < 30 * 86400
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}a lock beneath an indefinite bundle ends within 30 days; run renew'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#6-a-lock-is-weak-or-ending

      # Not the unshipped bytes, which a busy trail has after each round and a torn line for ever.
      - alert: PraxisWormWatchBehind
        expr: praxis_worm_watch_backlog_bytes > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}part of the live trail is not in the store, says {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails

      # Without its metrics, a job can raise none of the alerts above.
      - alert: PraxisWormMetricsMissing
        expr: |
          max_over_time(praxis_worm:job[2d])
          unless ignoring (source) praxis_worm_last_run_timestamp_seconds
          unless on (source) praxis_worm_source_retired > 0
          or absent(praxis_worm_last_run_timestamp_seconds)
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.source }}{{ . }}: {{ end }}metrics are missing{{ if $labels.command }} from {{ $labels.command }} on {{ $labels.instance }}{{ with $labels.file }} ({{ . }}){{ end }}{{ else }} from every job of praxis-worm{{ end }}'
          runbook_url: file:///usr/share/doc/praxis-worm/docs/runbook.md#7-a-job-fails
