{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "redatum.metadata" (list $ "redatum") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: redatum}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7461}, {port: 7462}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: redatum}
{{- /* An empty list of peers would admit everyone. */}}
{{- if and .Values.cluster .Values.networkPolicy.clients }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "redatum.metadata" (list $ "redatum-clients") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {redatum.dev/cluster: standing}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7461}, {port: 7462}]
      from: {{ toJson .Values.networkPolicy.clients }}
{{- end }}
{{- end }}
