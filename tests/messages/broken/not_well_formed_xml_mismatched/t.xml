<?xml version="1.0" encoding="utf-8"?>
<XTbML><Cont0eName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor><AxisDef><AxisName>Age</AxisName><Increment>1</Increment></AxisDef><AxisDef><AxisName>Duration</AxisName><Increment>1</Increment></AxisDef></MetaData><Values>
<Axis t="40"><Axis><Y t="1">0.01</Y><Y t="2">0.02</Y></Axis></Axis>
<Axis t="41"><Axis><Y t="1">0.03</Y><Y t="2"></Y></Axis></Axis></Values></Table>
<Table><MetaData><AxisDef><AxisName>Age</AxisName><Increment>1</Increment></AxisDef></MetaData><Values><Axis>
<Y t="42">0.5</Y>
<Y t="43">1</Y></Axis></Values></Table></XTbML>