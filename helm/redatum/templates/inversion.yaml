{{- with .Values.inversion }}
{{- if and .steps (or .prepare .marchenko .mdd) }}
{{- fail "inversion has both steps and prepare, marchenko or mdd; move those into the list of steps" }}
{{- end }}
apiVersion: redatum.dev/v1
kind: Inversion
metadata: {{- include "redatum.metadata" (list $ $.Release.Name) | nindent 2 }}
spec: {{ toJson . }}
{{- end }}
