# Workers on an AKS spot pool. The other pods are small, and stay on the system pool.

# Azure gives up to 30 s of notice, and some of it has passed when the pods hear of it, if they do at all.
terminationGracePeriodSeconds: 20

worker:
  nodeSelector:
    kubernetes.azure.com/priority: spot
  tolerations:
    # The taint still has the older name.
    - {key: kubernetes.azure.com/scalesetpriority, operator: Equal, value: spot, effect: NoSchedule}
    # A spot node that falls silent is gone. By default its pods would be replaced only after 300 s.
    - {key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute, tolerationSeconds: 10}
    - {key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute, tolerationSeconds: 10}
