# Each alert is quiet before its cause has lasted, and fires after.
rule_files: [boxnet-alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: up{job="boxnet-tracker",instance="t"}
        values: 1x9 0x20
    alert_rule_test:
      - {eval_time: 11m, alertname: BoxnetDaemonDown}
      - eval_time: 13m
        alertname: BoxnetDaemonDown
        exp_alerts:
          - exp_labels: {severity: critical, job: boxnet-tracker, instance: t}
            exp_annotations:
              summary: "boxnet-tracker at t does not answer."
              description: "Without a tracker no box joins, and without a server only what boxes hold plays."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_servers{job="boxnet-tracker",instance="t"}
        values: 1x9 0x20
    alert_rule_test:
      - {eval_time: 11m, alertname: BoxnetNoServer}
      - eval_time: 13m
        alertname: BoxnetNoServer
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The tracker knows no server."
              description: "Run `boxnet status` on the server's HTTP address for the reason."

  - interval: 1m
    input_series:
      - series: boxnet_server_tracker_connected{job="boxnet-server",instance="s"}
        values: 1x9 0x20
    alert_rule_test:
      - {eval_time: 14m, alertname: BoxnetServerCutOff}
      - eval_time: 16m
        alertname: BoxnetServerCutOff
        exp_alerts:
          - exp_labels: {severity: warning, job: boxnet-server, instance: s}
            exp_annotations:
              summary: "The server at s has no link to a tracker."
              description: "It hears of no revocation, and boxes hear of no new video."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_boxes_online{job="boxnet-tracker",instance="t"}
        values: 100x69 30x30
    alert_rule_test:
      - {eval_time: 75m, alertname: BoxnetBoxesLost}
      - eval_time: 85m
        alertname: BoxnetBoxesLost
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Over half of the boxes have left within an hour."
              description: "Check the tracker's DNS name, its port and its log."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_put_off_total{job="boxnet-tracker",instance="t"}
        values: 0x9 600+600x30
    alert_rule_test:
      - {eval_time: 20m, alertname: BoxnetTrackerShedsLoad}
      - eval_time: 30m
        alertname: BoxnetTrackerShedsLoad
        exp_alerts:
          - exp_labels: {severity: warning, job: boxnet-tracker, instance: t}
            exp_annotations:
              summary: "The tracker at t keeps telling boxes to try later."
              description: "It has more boxes or searches than it can take. Add a tracker."

  - interval: 1m
    input_series:
      - series: process_open_fds{job="boxnet-tracker",instance="t"}
        values: 800x9 950x20
      - series: process_max_fds{job="boxnet-tracker",instance="t"}
        values: 1000x30
    alert_rule_test:
      - {eval_time: 14m, alertname: BoxnetDescriptorsRunOut}
      - eval_time: 16m
        alertname: BoxnetDescriptorsRunOut
        exp_alerts:
          - exp_labels: {severity: warning, job: boxnet-tracker, instance: t}
            exp_annotations:
              summary: "boxnet-tracker at t can open few more links."
              description: "Raise its limit on open files, or add another."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_stall_seconds_total{job="boxnet-tracker",instance="t"}
        values: 0+3x30 150+60x30
      - series: boxnet_tracker_viewers{job="boxnet-tracker",instance="t"}
        values: 10x60
    alert_rule_test:
      - {eval_time: 30m, alertname: BoxnetViewersStall}
      - eval_time: 50m
        alertname: BoxnetViewersStall
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Viewers wait for over 1% of their time."
              description: "If the server is behind too, it needs more upload."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_startup_p95_seconds{job="boxnet-tracker",instance="t"}
        values: 1x30 8x30
      - series: boxnet_tracker_startups_total{job="boxnet-tracker",instance="t"}
        values: 0+2x60
    alert_rule_test:
      - {eval_time: 40m, alertname: BoxnetSlowStarts}
      - eval_time: 50m
        alertname: BoxnetSlowStarts
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "One start in twenty takes over 5 s."
              description: "Look at the server's uplink, and at its library's disk or bucket."

  - interval: 1m
    input_series:
      - series: boxnet_server_queued_blocks{job="boxnet-server",instance="s"}
        values: 5000 0 5000 0 5000x30
    alert_rule_test:
      - {eval_time: 15m, alertname: BoxnetServerBehind}
      - eval_time: 25m
        alertname: BoxnetServerBehind
        exp_alerts:
          - exp_labels: {severity: warning, job: boxnet-server, instance: s}
            exp_annotations:
              summary: "The server at s cannot send what it is asked for."
              description: "Give it more upload, or add a server."

  - interval: 1m
    input_series:
      - series: boxnet_server_sent_bytes_total{job="boxnet-server",instance="s"}
        values: 0+10x60 600+200x500
      - series: boxnet_tracker_watched_bytes_total{job="boxnet-tracker",instance="t"}
        values: 0+100x560
      - series: boxnet_tracker_viewers{job="boxnet-tracker",instance="t"}
        values: 8x560
    alert_rule_test:
      - {eval_time: 7h, alertname: BoxnetServerShareHigh}
      - eval_time: 9h
        alertname: BoxnetServerShareHigh
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations:
              summary: "Servers send over half of what is watched."
              description: "Look at how many boxes are confined, and at pre-seeding, on the dashboard."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_allocation_bytes{job="boxnet-tracker",instance="t"}
        values: 10x1900
      - series: boxnet_tracker_planned_bytes{job="boxnet-tracker",instance="t"}
        values: 100x1900
    alert_rule_test:
      - {eval_time: 29h, alertname: BoxnetPreseedingLags}
      - eval_time: 31h
        alertname: BoxnetPreseedingLags
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations:
              summary: "Boxes hold under half of what is planned."
              description: "They may be off in their off-peak hours. The dashboard can pre-seed now."

  - interval: 1m
    input_series:
      - series: boxnet_server_certificate_expiry_timestamp_seconds{job="boxnet-server",instance="s",role="tracker"}
        values: 7777200x60
    alert_rule_test:
      - {eval_time: 25m, alertname: BoxnetCertificateExpiresSoon}
      - eval_time: 35m
        alertname: BoxnetCertificateExpiresSoon
        exp_alerts:
          - exp_labels: {severity: warning, role: tracker}
            exp_annotations:
              summary: "A tracker's certificate expires within 90 days."
              description: "Run `boxnet keys renew` where the root's folder is."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_certificate_expiry_timestamp_seconds{job="boxnet-tracker",instance="t",role="server"}
        values: 1210800x60
    alert_rule_test:
      - {eval_time: 25m, alertname: BoxnetCertificateExpires}
      - eval_time: 35m
        alertname: BoxnetCertificateExpires
        exp_alerts:
          - exp_labels: {severity: critical, role: server}
            exp_annotations:
              summary: "A server's certificate expires within 14 days, or has expired."
              description: "Boxes will refuse it. Run `boxnet keys renew` where the root's folder is."

  - interval: 1m
    input_series:
      - series: boxnet_server_key_refused{job="boxnet-server",instance="s"}
        values: 0x9 1x20
    alert_rule_test:
      - {eval_time: 11m, alertname: BoxnetKeyRefused}
      - eval_time: 13m
        alertname: BoxnetKeyRefused
        exp_alerts:
          - exp_labels: {severity: critical, job: boxnet-server, instance: s}
            exp_annotations:
              summary: "boxnet-server at s runs with a revoked key."
              description: "Stop it, or install its new key with `boxnet keys apply`."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_authority_key_missing{job="boxnet-tracker",instance="t"}
        values: 0x9 1x20
    alert_rule_test:
      - {eval_time: 11m, alertname: BoxnetAuthorityKeyMissing}
      - eval_time: 13m
        alertname: BoxnetAuthorityKeyMissing
        exp_alerts:
          - exp_labels: {severity: critical, job: boxnet-tracker, instance: t}
            exp_annotations:
              summary: "The tracker at t can certify no box."
              description: "Install box-authority.key with `boxnet keys apply`."

  - interval: 1m
    input_series:
      - series: boxnet_server_library_key_replaced{job="boxnet-server",instance="s"}
        values: 0x9 1x30
    alert_rule_test:
      - {eval_time: 24m, alertname: BoxnetLibraryKeyReplaced}
      - eval_time: 26m
        alertname: BoxnetLibraryKeyReplaced
        exp_alerts:
          - exp_labels: {severity: critical, job: boxnet-server, instance: s}
            exp_annotations:
              summary: "Boxes refuse the library of the server at s."
              description: "Sign it anew with `boxnet keys apply publisher.key`."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_keys_edition{job="boxnet-tracker",instance="t"}
        values: 1x9 2x30
      - series: boxnet_server_keys_edition{job="boxnet-server",instance="s"}
        values: 1x40
    alert_rule_test:
      - {eval_time: 19m, alertname: BoxnetEditionsDiffer}
      - eval_time: 21m
        alertname: BoxnetEditionsDiffer
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A change of keys has not reached every tracker and server."
              description: "Read the log of the one that is behind."

  - interval: 1m
    input_series:
      - series: boxnet_tracker_lost_revocations{job="boxnet-tracker",instance="t"}
        values: 0x9 2x20
    alert_rule_test:
      - {eval_time: 11m, alertname: BoxnetRevocationsLost}
      - eval_time: 13m
        alertname: BoxnetRevocationsLost
        exp_alerts:
          - exp_labels: {severity: critical, job: boxnet-tracker, instance: t}
            exp_annotations:
              summary: "The tracker at t lets in boxes that were revoked."
              description: "Its dashboard names them. Run `boxnet revoke` for each."
