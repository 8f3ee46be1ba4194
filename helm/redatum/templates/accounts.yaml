apiVersion: v1
kind: ServiceAccount
metadata: {{- include "redatum.metadata" (list $ "redatum") | nindent 2 }}
  {{- with .Values.storage.azure }}
  annotations:
    azure.workload.identity/client-id: {{ quote .clientId }}
  {{- end }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "redatum.metadata" (list $ "redatum-controller") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "redatum.metadata" (list $ "redatum-controller") | nindent 2 }}
rules:
  - {apiGroups: [redatum.dev], resources: [inversions], verbs: [list]}
  - {apiGroups: [redatum.dev], resources: [inversions/status], verbs: [update]}
  - {apiGroups: [""], resources: [pods], verbs: [list]}
  - {apiGroups: [""], resources: [services], verbs: [list, create, delete]}
  - {apiGroups: [apps], resources: [deployments], verbs: [list, create, update, delete]}
  - {apiGroups: [batch], resources: [jobs], verbs: [list, create, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "redatum.metadata" (list $ "redatum-controller") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: redatum-controller}
subjects:
  - {kind: ServiceAccount, name: redatum-controller, namespace: {{ quote .Release.Namespace }}}
