<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <taz id="north" edges="NC"/>
    <taz id="east"><tazSink id="CE" weight="1"/></taz>
    <tlLogic id="C" programID="peak" type="static" offset="7">
        <phase duration="20" state="Grr" minDur="8" maxDur="40"/>
        <phase duration="3" state="yrr"/>
        <phase duration="30.5" state="rGG"/>
        <phase duration="3" state="ryy" next="0"/>
    </tlLogic>
    <WAUT id="day" refTime="0" startProg="0"><wautSwitch time="300" to="peak"/></WAUT>
    <wautJunction wautID="day" junctionID="C"/>
</additional>
