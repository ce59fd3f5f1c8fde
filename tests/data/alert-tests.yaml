# For `promtool test rules`. Each alert fires for one router or pool, and not for its neighbour.
rule_files: [../../charts/kube-vrrp/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'kube_vrrp_router_members{router="none", state="Active"}', values: 0x20}
      - {series: 'kube_vrrp_router_condition{router="none", condition="Ready"}', values: 0x20}
      - {series: 'kube_vrrp_router_condition{router="none", condition="Redundant"}', values: 0x20}
      - {series: 'kube_vrrp_router_members{router="two", state="Active"}', values: 2x20}
      - {series: 'kube_vrrp_router_condition{router="two", condition="Ready"}', values: 0x20}
      - {series: 'kube_vrrp_router_members{router="alone", state="Active", pod="x"}', values: 1x20}
      - {series: 'kube_vrrp_router_members{router="alone", state="Active", pod="y"}', values: 1x20}
      - {series: 'kube_vrrp_router_condition{router="alone", condition="Ready"}', values: 1x20}
      - {series: 'kube_vrrp_router_condition{router="alone", condition="Redundant"}', values: 0x20}
      - {series: 'kube_vrrp_transitions_total{router="busy", state="Active"}', values: 0+1x20}
      - {series: 'kube_vrrp_transitions_total{router="calm", state="Active"}', values: 1x14 2x5}
      # One speaker, as scraped for its own pod and for one that waits to replace it.
      - {series: 'kube_vrrp_transitions_total{router="twice", state="Active", instance="a", pod="x"}', values: 0+0.4x20}
      - {series: 'kube_vrrp_transitions_total{router="twice", state="Active", instance="a", pod="y"}', values: 0+0.4x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="twice", reason="Unsigned", instance="a", pod="x"}', values: 0+4x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="twice", reason="Unsigned", instance="a", pod="y"}', values: 0+4x20}
      # The same from two speakers.
      - {series: 'kube_vrrp_transitions_total{router="both", state="Active", instance="a"}', values: 0+0.4x20}
      - {series: 'kube_vrrp_transitions_total{router="both", state="Active", instance="b"}', values: 0+0.4x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="both", reason="Unsigned", instance="a"}', values: 0+4x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="both", reason="Unsigned", instance="b"}', values: 0+4x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="forged", reason="BadSignature"}', values: 0+600x20}
      - {series: 'kube_vrrp_dropped_adverts_total{router="calm", reason="NotAMember"}', values: 0+600x20}
      - {series: 'kube_vrrp_router_state{router="adrift", state="Active", instance="a"}', values: 1x20}
      - {series: 'kube_vrrp_cloud_holds{router="adrift", instance="a"}', values: 0x20}
      - {series: 'kube_vrrp_router_state{router="calm", state="Active", instance="a"}', values: 1x20}
      - {series: 'kube_vrrp_router_state{router="calm", state="Active", instance="b"}', values: 0x20}
      - {series: 'kube_vrrp_cloud_holds{router="calm", instance="a"}', values: 1x20}
      - {series: 'kube_vrrp_cloud_holds{router="calm", instance="b"}', values: 0x20}
      - {series: 'kube_vrrp_pool_addresses{pool="full", use="assigned"}', values: 9x20}
      - {series: 'kube_vrrp_pool_addresses{pool="full", use="available"}', values: 1x20}
      - {series: 'kube_vrrp_pool_addresses{pool="roomy", use="assigned"}', values: 8x20}
      - {series: 'kube_vrrp_pool_addresses{pool="roomy", use="available"}', values: 2x20}
      - {series: 'kube_vrrp_router_condition{router="usurped", condition="SoleHolder"}', values: 0x20}
      - {series: 'kube_vrrp_router_condition{router="usurped", condition="Ready"}', values: 0x20}
      - {series: 'kube_vrrp_router_members{router="usurped", state="Active"}', values: 1x20}
      - {series: 'kube_vrrp_router_condition{router="astray", condition="SoleHolder"}', values: 1x20}
      - {series: 'kube_vrrp_router_condition{router="astray", condition="Ready"}', values: 0x20}
      - {series: 'kube_vrrp_router_members{router="astray", state="Active"}', values: 1x20}
      - {series: 'kube_vrrp_router_condition{router="two", condition="SoleHolder"}', values: 0x20}
      - {series: 'kube_vrrp_router_condition{router="alone", condition="SoleHolder"}', values: 1x20}
      - {series: 'kube_vrrp_operator_leading{pod="x"}', values: 1x20}
      - {series: 'kube_vrrp_operator_last_pass_timestamp_seconds{pod="x"}', values: 0+60x20}
      - {series: 'kube_vrrp_operator_last_pass_timestamp_seconds{pod="y"}', values: 0x20}
      - {series: 'kube_vrrp_operator_errors_total{kind="Refused"}', values: 0+4x20}
      - {series: 'kube_vrrp_operator_errors_total{kind="Conflict"}', values: 0+4x20}
      - {series: 'kube_vrrp_operator_errors_total{kind="Unreachable"}', values: 0x14 0+9x5}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 0m
        exp_samples: []
      - expr: max by (alertname, router, pool, kind) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples:
          - {labels: '{alertname="KubeVrrpNoHolder", router="none"}', value: 1}
          - {labels: '{alertname="KubeVrrpHolderNotServing", router="astray"}', value: 1}
          - {labels: '{alertname="KubeVrrpTwoHolders", router="two"}', value: 1}
          - {labels: '{alertname="KubeVrrpNoBackup", router="alone"}', value: 1}
          - {labels: '{alertname="KubeVrrpFlapping", router="busy"}', value: 1}
          - {labels: '{alertname="KubeVrrpFlapping", router="both"}', value: 1}
          - {labels: '{alertname="KubeVrrpAuthenticationFailures", router="both"}', value: 1}
          - {labels: '{alertname="KubeVrrpAuthenticationFailures", router="forged"}', value: 1}
          - {labels: '{alertname="KubeVrrpCloudDrift", router="adrift"}', value: 1}
          - {labels: '{alertname="KubeVrrpPoolNearlyFull", pool="full"}', value: 1}
          - {labels: '{alertname="KubeVrrpForeignHolder", router="usurped"}', value: 1}
          - {labels: '{alertname="KubeVrrpOperatorErrors", kind="Refused"}', value: 1}
  # The operator stalls after five minutes, and is gone after twelve.
  - interval: 1m
    input_series:
      - {series: kube_vrrp_operator_leading, values: 1x12 stale}
      - {series: kube_vrrp_operator_last_pass_timestamp_seconds, values: 0+60x5 300x6 stale}
    promql_expr_test:
      - expr: max by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{alertname="KubeVrrpOperatorStalled"}', value: 1}]
      - expr: max by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples: [{labels: '{alertname="KubeVrrpOperatorAbsent"}', value: 1}]
