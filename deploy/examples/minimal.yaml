# The operator picks three nodes, a VRID and a key.
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata:
  name: ingress
spec:
  addresses: [192.0.2.100]
