"""LoadBalancer Services: addresses from pools, and the VirtualRouters that serve them."""
