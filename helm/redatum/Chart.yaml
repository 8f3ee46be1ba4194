apiVersion: v2
name: redatum
description: Marchenko redatuming and multi-dimensional deconvolution that finish through evictions
version: 0.1.0
appVersion: 0.1.0
# Pod failure policies are stable from here on.
kubeVersion: ">=1.31.0-0"
