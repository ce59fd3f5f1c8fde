# Node a holds the address whenever it has been up for half a minute.
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata:
  name: preferred
spec:
  addresses: [192.0.2.103]
  members:
    - node: a
    - node: b
  preemptDelay: 30s
