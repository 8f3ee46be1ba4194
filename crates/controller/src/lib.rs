//! the Kubernetes controller.
