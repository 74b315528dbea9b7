# Alerts for a network's trackers and servers. Test a change with:
#   promtool test rules boxnet-alerts.test.yml
# Each tracker of a cluster gives the whole network's figures, so those are taken by max.
groups:
  - name: boxnet-availability
    rules:
      - alert: BoxnetDaemonDown
        expr: up{job=~"boxnet-.+"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer."
          description: "Without a tracker no box joins, and without a server only what boxes hold plays."

      - alert: BoxnetNoServer
        expr: max(boxnet_tracker_servers) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The tracker knows no server."
          description: "Run `boxnet status` on the server's HTTP address for the reason."

      - alert: BoxnetServerCutOff
        expr: boxnet_server_tracker_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The server at {{ $labels.instance }} has no link to a tracker."
          description: "It hears of no revocation, and boxes hear of no new video."

      - alert: BoxnetBoxesLost
        expr: |
          max(boxnet_tracker_boxes_online) < 0.5 * max(boxnet_tracker_boxes_online offset 1h)
          and max(boxnet_tracker_boxes_online offset 1h) >= 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over half of the boxes have left within an hour."
          description: "Check the tracker's DNS name, its port and its log."

      - alert: BoxnetTrackerShedsLoad
        expr: rate(boxnet_tracker_put_off_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The tracker at {{ $labels.instance }} keeps telling boxes to try later."
          description: "It has more boxes or searches than it can take. Add a tracker."

      - alert: BoxnetDescriptorsRunOut
        expr: process_open_fds{job=~"boxnet-.+"} > 0.9 * process_max_fds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} can open few more links."
          description: "Raise its limit on open files, or add another."

  - name: boxnet-playback
    rules:
      - alert: BoxnetViewersStall
        expr: |
          max(rate(boxnet_tracker_stall_seconds_total[10m]))
          > 0.01 * max(avg_over_time(boxnet_tracker_viewers[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Viewers wait for over 1% of their time."
          description: "If the server is behind too, it needs more upload."

      - alert: BoxnetSlowStarts
        expr: |
          max(boxnet_tracker_startup_p95_seconds) > 5
          and max(increase(boxnet_tracker_startups_total[30m])) >= 20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One start in twenty takes over 5 s."
          description: "Look at the server's uplink, and at its library's disk or bucket."

      - alert: BoxnetServerBehind
        expr: min_over_time(boxnet_server_queued_blocks[10m]) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The server at {{ $labels.instance }} cannot send what it is asked for."
          description: "Give it more upload, or add a server."

      - alert: BoxnetServerShareHigh
        expr: |
          sum(rate(boxnet_server_sent_bytes_total[1d]))
          > 0.5 * max(rate(boxnet_tracker_watched_bytes_total[1d]))
          and max(avg_over_time(boxnet_tracker_viewers[1d])) >= 5
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "Servers send over half of what is watched."
          description: "Look at how many boxes are confined, and at pre-seeding, on the dashboard."

      - alert: BoxnetPreseedingLags
        expr: max(boxnet_tracker_allocation_bytes) < 0.5 * max(boxnet_tracker_planned_bytes)
        for: 30h
        labels: {severity: info}
        annotations:
          summary: "Boxes hold under half of what is planned."
          description: "They may be off in their off-peak hours. The dashboard can pre-seed now."

  - name: boxnet-keys
    rules:
      - alert: BoxnetCertificateExpiresSoon
        expr: |
          min by (role) (
            boxnet_tracker_certificate_expiry_timestamp_seconds
            or boxnet_server_certificate_expiry_timestamp_seconds
          ) - time() < 90 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.role }}'s certificate expires within 90 days."
          description: "Run `boxnet keys renew` where the root's folder is."

      - alert: BoxnetCertificateExpires
        expr: |
          min by (role) (
            boxnet_tracker_certificate_expiry_timestamp_seconds
            or boxnet_server_certificate_expiry_timestamp_seconds
          ) - time() < 14 * 86400
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "A {{ $labels.role }}'s certificate expires within 14 days, or has expired."
          description: "Boxes will refuse it. Run `boxnet keys renew` where the root's folder is."

      - alert: BoxnetKeyRefused
        expr: boxnet_tracker_key_refused == 1 or boxnet_server_key_refused == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} runs with a revoked key."
          description: "Stop it, or install its new key with `boxnet keys apply`."

      - alert: BoxnetAuthorityKeyMissing
        expr: boxnet_tracker_authority_key_missing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The tracker at {{ $labels.instance }} can certify no box."
          description: "Install box-authority.key with `boxnet keys apply`."

      - alert: BoxnetLibraryKeyReplaced
        expr: boxnet_server_library_key_replaced == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Boxes refuse the library of the server at {{ $labels.instance }}."
          description: "Sign it anew with `boxnet keys apply publisher.key`."

      - alert: BoxnetEditionsDiffer
        expr: |
          max(boxnet_tracker_keys_edition or boxnet_server_keys_edition)
          > min(boxnet_tracker_keys_edition or boxnet_server_keys_edition)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A change of keys has not reached every tracker and server."
          description: "Read the log of the one that is behind."

      - alert: BoxnetRevocationsLost
        expr: boxnet_tracker_lost_revocations > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The tracker at {{ $labels.instance }} lets in boxes that were revoked."
          description: "Its dashboard names them. Run `boxnet revoke` for each."
