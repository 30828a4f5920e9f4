<?xml version="1.0" encoding="UTF-8"?>
<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap" xmlns:cp="urn:ietf:params:xml:ns:common-policy">
  <communication-diversion active="true">
    <cp:ruleset>
      <cp:rule id="call-diversion-unconditional">
        <cp:conditions><rule-deactivated/></cp:conditions>
        <cp:actions><forward-to><target/></forward-to></cp:actions>
      </cp:rule>
      <cp:rule id="call-diversion-busy">
        <cp:conditions><busy/><rule-deactivated/></cp:conditions>
        <cp:actions><forward-to><target/></forward-to></cp:actions>
      </cp:rule>
      <cp:rule id="call-diversion-no-reply">
        <cp:conditions><no-answer/><rule-deactivated/></cp:conditions>
        <cp:actions><forward-to><target/></forward-to></cp:actions>
      </cp:rule>
      <cp:rule id="call-diversion-not-reachable">
        <cp:conditions><not-reachable/><rule-deactivated/></cp:conditions>
        <cp:actions><forward-to><target/></forward-to></cp:actions>
      </cp:rule>
      <cp:rule id="call-diversion-not-logged-in">
        <cp:conditions><not-registered/><rule-deactivated/></cp:conditions>
        <cp:actions><forward-to><target/></forward-to></cp:actions>
      </cp:rule>
    </cp:ruleset>
  </communication-diversion>
  <communication-waiting active="true"/>
</simservs>
