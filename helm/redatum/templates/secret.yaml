{{- if not .Values.existingSecret }}
apiVersion: v1
kind: Secret
metadata: {{- include "redatum.metadata" (list $ "redatum") | nindent 2 }}
{{- /* New ones at an upgrade would shut new pods out from those that run. */}}
{{- with (lookup "v1" "Secret" .Release.Namespace "redatum").data }}
data: {{- toYaml . | nindent 2 }}
{{- else }}
{{- $authority := genCA "redatum authority" 3650 }}
{{- $certificate := genSignedCert "redatum" nil (list "redatum") 3650 $authority }}
data:
  token: {{ randAlphaNum 48 | b64enc }}
  ca.crt: {{ b64enc $authority.Cert }}
  tls.crt: {{ b64enc $certificate.Cert }}
  tls.key: {{ b64enc $certificate.Key }}
{{- end }}
{{- end }}
