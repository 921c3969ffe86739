<!DOCTYPE qgis>
<!-- The parcels of "Changed area per parcel": outlines alone, which hide no imagery even when selected. -->
<qgis version="3.22.0" styleCategories="Symbology">
  <renderer-v2 type="RuleRenderer">
    <rules key="parcels">
      <rule key="unchanged" symbol="0" label="Unchanged" filter="coalesce(&quot;changed_m2&quot;, 0) = 0"/>
      <rule key="changed" symbol="1" label="Changed" filter="&quot;changed_m2&quot; > 0"/>
    </rules>
    <symbols>
      <symbol name="0" type="fill">
        <layer class="SimpleLine" pass="0">
          <Option type="Map">
            <Option name="line_color" type="QString" value="255,255,255,200"/>
            <Option name="line_width" type="QString" value="0.2"/>
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="fill">
        <layer class="SimpleLine" pass="1">
          <Option type="Map">
            <Option name="line_color" type="QString" value="255,149,0,255"/>
            <Option name="line_width" type="QString" value="0.7"/>
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
</qgis>
