{{- with $workers := .Values.cluster.workers }}
apiVersion: v1
kind: Service
metadata: {{- include "redatum.metadata" (list $ "redatum") | nindent 2 }}
spec:
  selector: {app.kubernetes.io/component: scheduler, redatum.dev/cluster: standing}
  ports:
    - {name: grpc, port: 7461, targetPort: grpc}
{{- range $role := list "scheduler" "worker" }}
{{- $pod := include "redatum.pod" (dict "root" $ "role" $role) | fromYaml }}
{{- $_ := set $pod.metadata.labels "redatum.dev/cluster" "standing" }}
{{- $container := first $pod.spec.containers }}
{{- $_ := set $container "env" (append $container.env (dict "name" "SCHEDULER" "value" "redatum:7461")) }}
{{- if eq $role "worker" }}
{{- $memory := dict "memory" $workers.memory }}
{{- $_ := set $container "resources" (dict "limits" $memory "requests" (merge (dict "cpu" (toString $workers.cpu)) $memory)) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
{{- /* No inversion's Deployment ends like this. */}}
metadata: {{- include "redatum.metadata" (list $ (printf "redatum-%s-standing" $role)) | nindent 2 }}
spec:
  replicas: {{ ternary $workers.replicas 1 (eq $role "worker") }}
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: {{ $role }}, redatum.dev/cluster: standing}
  template: {{- toYaml $pod | nindent 4 }}
{{- end }}
{{- end }}
