<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="__main" id="__main">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="P" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="v" value="0" constant="false"/>
      <parameter id="dose" value="1" constant="true"/>
      <parameter id="k" value="1" constant="true"/>
      <parameter id="with_law_mass_action" value="1" constant="true"/>
      <parameter id="vmax" value="1" constant="true"/>
      <parameter id="km" value="1" constant="true"/>
      <parameter id="with_law_saturable" value="1" constant="true"/>
      <parameter id="with_law_logarithmic" value="1" constant="true"/>
      <parameter id="with_loss_none" value="1" constant="true"/>
      <parameter id="kd" value="1" constant="true"/>
      <parameter id="with_loss_linear" value="1" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci> dose </ci>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="v">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <apply>
              <times/>
              <ci> with_law_mass_action </ci>
              <ci> k </ci>
              <ci> S </ci>
            </apply>
            <apply>
              <times/>
              <ci> with_law_saturable </ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> vmax </ci>
                  <ci> S </ci>
                </apply>
                <apply>
                  <plus/>
                  <ci> km </ci>
                  <ci> S </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> with_law_logarithmic </ci>
              <ci> vmax </ci>
              <apply>
                <ln/>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <divide/>
                    <ci> S </ci>
                    <ci> km </ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="_J0" reversible="true">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> v </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="loss_linear_1" reversible="true">
        <listOfReactants>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> with_loss_linear </ci>
              <ci> kd </ci>
              <ci> P </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
