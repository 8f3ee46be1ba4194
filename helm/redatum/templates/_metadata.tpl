{{/*
Takes (list $ NAME). Names do not depend on the release, so Helm refuses a second one in a namespace:
two controllers would fight over its inversions.
*/}}
{{- define "redatum.metadata" -}}
{{- $root := first . -}}
name: {{ last . | quote }}
namespace: {{ quote $root.Release.Namespace }}
labels:
  app.kubernetes.io/name: redatum
  app.kubernetes.io/instance: {{ quote $root.Release.Name }}
  app.kubernetes.io/version: {{ quote $root.Chart.AppVersion }}
{{- end }}
