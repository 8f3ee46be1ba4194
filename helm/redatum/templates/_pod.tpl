{{/*
The pod template of a role: controller, scheduler, worker or master. Takes (dict "root" $ "role" ROLE).
The controller adds an inversion's labels, $(SCHEDULER), the workers' resources and the master's arguments.
*/}}
{{- define "redatum.pod" -}}
{{- $values := .root.Values }}
{{- $own := index $values .role }}
{{- $serves := has .role (list "scheduler" "worker") }}
{{- $stores := has .role (list "master" "worker") }}
{{- $secret := $values.existingSecret | default "redatum" }}
{{- $port := ternary 7462 7461 (eq .role "worker") }}
metadata:
  labels:
    app.kubernetes.io/name: redatum
    app.kubernetes.io/component: {{ .role }}
    {{- if and $stores $values.storage.azure }}
    azure.workload.identity/use: "true"
    {{- end }}
spec:
  serviceAccountName: {{ ternary "redatum-controller" "redatum" (eq .role "controller") }}
  automountServiceAccountToken: {{ eq .role "controller" }}
  # The variables of a Service could pass for redatum's own.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ $values.terminationGracePeriodSeconds }}
  securityContext: {{ toJson $values.podSecurityContext }}
  imagePullSecrets: {{ toJson $values.imagePullSecrets }}
  nodeSelector: {{ toJson $own.nodeSelector }}
  tolerations: {{ toJson $own.tolerations }}
  containers:
    - name: redatum
      image: {{ required "set image to the one that you built from docker/Dockerfile" $values.image | quote }}
      {{- if ne .role "master" }}
      args:
        - {{ .role }}
        {{- if eq .role "controller" }}
        - --pods=/etc/redatum/pods/pods.json
        - --probe=0.0.0.0:{{ $port }}
        {{- else }}
        - --listen=0.0.0.0:{{ $port }}
        - --tls-cert=/etc/redatum/tls/tls.crt
        - --tls-key=/etc/redatum/tls/tls.key
        {{- end }}
        {{- if eq .role "worker" }}
        - --scheduler=$(SCHEDULER)
        - --advertise=$(POD_IP):{{ $port }}
        - --threads=$(CPU)
        - --memory=$(MEMORY)
        {{- else }}
        - --threads=2
        {{- end }}
      ports:
        - {name: {{ ternary "grpc" "probe" $serves }}, containerPort: {{ $port }}}
      # The gRPC health service wants TLS and the token, which a kubelet's probe has not.
      readinessProbe: {tcpSocket: {port: {{ $port }}}, periodSeconds: 1, failureThreshold: 10}
      livenessProbe: {tcpSocket: {port: {{ $port }}}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
      {{- end }}
      env:
        - name: REDATUM_TOKEN
          valueFrom: {secretKeyRef: {name: {{ quote $secret }}, key: token}}
        - {name: REDATUM_TLS_CA, value: /etc/redatum/tls/ca.crt}
        - {name: REDATUM_TLS_NAME, value: redatum}
        {{- if eq .role "worker" }}
        - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
        - {name: CPU, valueFrom: {resourceFieldRef: {resource: requests.cpu}}}
        - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
        {{- end }}
        {{- if and $stores $values.storage.azure }}
        - {name: AZURE_STORAGE_ACCOUNT_NAME, value: {{ quote $values.storage.azure.account }}}
        {{- end }}
      {{- if and $stores $values.storage.secret }}
      envFrom:
        - secretRef: {name: {{ quote $values.storage.secret }}}
      {{- end }}
      {{- with $own.resources }}
      resources: {{ toJson . }}
      {{- end }}
      terminationMessagePolicy: FallbackToLogsOnError
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: tls, mountPath: /etc/redatum/tls, readOnly: true}
        {{- if eq .role "controller" }}
        - {name: pods, mountPath: /etc/redatum/pods, readOnly: true}
        {{- end }}
        {{- if $stores }}
        - {name: tmp, mountPath: /tmp}
        {{- end }}
        {{- if and $stores $values.storage.claim }}
        - {name: data, mountPath: /data}
        {{- end }}
  volumes:
    - name: tls
      secret:
        secretName: {{ quote $secret }}
        items:
          - {key: ca.crt, path: ca.crt}
          {{- if $serves }}
          - {key: tls.crt, path: tls.crt}
          - {key: tls.key, path: tls.key}
          {{- end }}
    {{- if eq .role "controller" }}
    - {name: pods, configMap: {name: redatum-pods}}
    {{- end }}
    {{- if $stores }}
    - {name: tmp, emptyDir: {}}
    {{- end }}
    {{- if and $stores $values.storage.claim }}
    - {name: data, persistentVolumeClaim: {claimName: {{ quote $values.storage.claim }}}}
    {{- end }}
{{- end }}
