{{- $pods := dict }}
{{- range list "scheduler" "worker" "master" }}
{{- $_ := set $pods . (include "redatum.pod" (dict "root" $ "role" .) | fromYaml) }}
{{- end }}
{{- $pod := include "redatum.pod" (dict "root" $ "role" "controller") | fromYaml }}
{{- /* The controller reads the templates once, so a change must restart it. */}}
{{- $_ := set $pod.metadata "annotations" (dict "redatum.dev/digest" (toJson $pods | sha256sum)) }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "redatum.metadata" (list $ "redatum-pods") | nindent 2 }}
data:
  pods.json: | {{- toPrettyJson $pods | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "redatum.metadata" (list $ "redatum-controller") | nindent 2 }}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: redatum, app.kubernetes.io/component: controller}
  template: {{- toYaml $pod | nindent 4 }}
