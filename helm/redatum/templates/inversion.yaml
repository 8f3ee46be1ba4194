{{- with .Values.inversion }}
apiVersion: redatum.dev/v1
kind: Inversion
metadata: {{- include "redatum.metadata" (list $ $.Release.Name) | nindent 2 }}
spec: {{ toJson . }}
{{- end }}
