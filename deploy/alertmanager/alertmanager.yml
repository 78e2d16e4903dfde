# Fill in Slack, the webhook or both, and delete what you do not use.
# The compose file mounts deploy/secrets at /run/secrets. The container's user must be able to read the files.
templates:
  - slack.tmpl

# Each finding or rule makes one message, however many symbols it fires for, and at most one more in each group_interval.
# That is also when a message that Slack has refused is tried again, so keep it under half of the ten minutes that alerts last.
route:
  receiver: on-call
  group_by: [alertname, family, finding]
  group_wait: 5s
  group_interval: 3m
  repeat_interval: 12h
  routes:
    - matchers: ['severity="info"']
      receiver: nobody
    - matchers: ['use="lead"']
      receiver: leads

receivers:
  - name: nobody
  # For the working day, so not to the webhook, which may wake someone. Another address gives them their own channel.
  - name: leads
    slack_configs:
      - api_url_file: /run/secrets/slack-url
        title: '{{ template "effmon.title" . }}'
        title_link: '{{ .CommonAnnotations.link }}'
        fallback: '{{ template "effmon.title" . }}'
        text: '{{ template "effmon.text" . }}'
        color: warning
        mrkdwn_in: [pretext]
  - name: on-call
    slack_configs:
      # The address of an incoming webhook, with no line break: printf %s 'ADDRESS' > deploy/secrets/slack-url
      - api_url_file: /run/secrets/slack-url
        send_resolved: true
        title: '{{ template "effmon.title" . }}'
        title_link: '{{ .CommonAnnotations.link }}'
        fallback: '{{ template "effmon.title" . }}'
        text: '{{ template "effmon.text" . }}'
        # With `text` left out of this list, a * or _ in a symbol is not formatting.
        mrkdwn_in: [pretext]
    webhook_configs:
      # Your address, and in deploy/secrets/webhook-token its bearer token. Delete http_config if it needs none.
      - url: http://127.0.0.1:5001/
        http_config:
          authorization:
            credentials_file: /run/secrets/webhook-token
