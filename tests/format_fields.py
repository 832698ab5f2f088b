"""Every input field of each format's specification, in its order, and what becomes of it.

    PD=80>90!        changing 80 to 90 changes the network
    GS=0>5?shunts    it brings a note with this word, in which _ is a space
    ZONE=1>2         it changes neither, as it has no bearing on load not served
    BUS_I=2          it says which part is meant, or is tried by the tests of its reader

A word that ends in * is in a note that every such file gets. `x@35` came with version 35, `x@-35`
went after it, and `|` starts a record's next line. The data is synthetic.
"""


def each(names, rest):
    return " ".join(name + rest for name in names.split())


def numbered(stem, first, last):
    return " ".join(f"{stem}{number}" for number in range(first, last + 1))


AC = "?reactive*"

MATPOWER = {
    "bus": f"""BUS_I=2 BUS_TYPE=1>4! PD=80>90! QD=0>9{AC} GS=0>5?shunts BS=0>9{AC} BUS_AREA=1>2!
        VM=1>1.1{AC} VA=0>9 BASE_KV=230>231 ZONE=1>2 VMAX=1.1>1{AC} VMIN=0.9>1{AC}""",
    "gen": f"""GEN_BUS=1>2! PG=50>60 {each("QG QMAX QMIN VG", f"=1>2{AC}")} MBASE=100>50
        GEN_STATUS=1>0! PMAX=100>90! PMIN=0>9?least_outputs
        {each("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX", f"=0>9{AC}")}
        {each("RAMP_AGC RAMP_10 RAMP_30", "=0>9?ramp")} RAMP_Q=0>9{AC} APF=0>1""",
    "branch": f"""F_BUS=1>3! T_BUS=2>3! BR_R=0>0.1?losses* BR_X=0.1>0.2! BR_B=0>1{AC} RATE_A=90>80!
        {each("RATE_B RATE_C", "=0>99?emergency")} TAP=0>1.1! SHIFT=0>5?phase BR_STATUS=1>0!
        ANGMIN=-30>-5?angle ANGMAX=30>5?angle""",
    "dcline": f"""F_BUS=1>3! T_BUS=2>3! BR_STATUS=1>0! PF=5>6 PT=5>6
        {each("QF QT VF VT", f"=1>2{AC}")} PMIN=0>5?least_flows PMAX=20>30!
        {each("QMINF QMAXF QMINT QMAXT", f"=0>9{AC}")}
        {each("LOSS0 LOSS1", "=0>1?losses_of_HVDC")}""",
    "switch": "f_bus=1>3! t_bus=2>3! psw=0>9 qsw=0>9 state=1>0! thermal_rating=9>8! status=1>0!",
    "storage": f"""storage_bus=2>1! ps=0>1 qs=0>1 energy=4>5! energy_rating=8>9! charge_rating=2>3!
        discharge_rating=2>3! charge_efficiency=1>0.9! discharge_efficiency=1>0.9!
        thermal_rating=9>1! {each("qmin qmax x", f"=0>1{AC}")} r=0>1?losses*
        p_loss=0>1?standby q_loss=0>1{AC} status=1>0!""",
}

_OWNERS = each("o1 f1 o2 f2 o3 f3 o4 f4", "=1>2")
_IMPEDANCES = " ".join(
    f"r{pair}=0>0.01?losses* x{pair}=0.1>0.15! sbase{pair}=50>60" for pair in ("1_2", "2_3", "3_1")
)


def _rates(stem):
    later = each(numbered(stem, 4, 12), "@34=0>99?emergency")
    return f"{stem}1=90>80! {stem}2=0>99?emergency {stem}3=0>99?emergency {later}"


def _winding(n):
    return f"""| windv{n}=1>1.1! nomv{n}=0>200 ang{n}=0>5?phase {_rates(f"wdg{n}rate")}
        cod{n}=0>3?phase cont{n}=0>1{AC} node{n}@35=0>1{AC}
        {each(f"rma{n} rmi{n} vma{n} vmi{n} ntp{n}", f"=1>2{AC}")} tab{n}=0>1?correction
        {each(f"cr{n} cx{n} cnxa{n}", f"=0>1{AC}")}"""


def _bridge(side, bus):
    fields = each("nb anmx anmn rc xc ebas tr tap tmx tmn stp ic", side)
    return f"| ip{side}={bus}>3! {each(fields, f'=1>2{AC}')}"


def _converter(n):
    return f"""| ibus{n}={n}>3! type{n}={n}>0! mode{n}=1>2{AC} dcset{n}=9>8 acset{n}=1>2{AC}
        {each(f"aloss{n} bloss{n} minloss{n}", "=0>1?losses_of_HVDC")} smax{n}=40>30! imax{n}=0>9!
        {each(f"pwf{n} maxq{n} minq{n}", f"=1>2{AC}")}"""


# With the names that RAWX gives them. A record whose values are blank is absent until changed.
PSSE = {
    "bus": f"""ibus=2 name=B>C baskv=230>231 ide=1>4! area=1>2! zone=1>2 owner=1>2
        {each("vm va nvhi nvlo evhi evlo", f"=1>1.1{AC}")}""",
    "load": f"""ibus=2>1! loadid=A>B stat=1>0! area=1>2 zone=1>2 pl=80>90! ql=0>9{AC} ip=0>9!
        iq=0>9{AC} yp=0>9! yq=0>9{AC} owner=1>2 scale=1>0 intrpt=0>1?interruptible dgenp@34=5>6!
        dgenq@34=0>9{AC} dgenm@34=1>0! loadtype@35=A>B""",
    "fixshunt": f"ibus=2 shntid=A>B stat=1 gl=0>5?shunts bl=0>9{AC}",
    "voltagedroop@36": f"name=A>B stat=1>0{AC}",
    "generator": f"""ibus=1>2! machid=A pg=50>60 {each("qg qt qb vs ireg nreg@35", f"=1>2{AC}")}
        {each("mbase zr zx rt xt gtap", "=1>2")} stat=1>0! rmpct=100>50{AC} pt=100>90!
        pb=0>9?least_outputs baslod@35=0>2?base-load {_OWNERS} wmod=0>1?wind wpf=1>0.9{AC}""",
    "ratingset@36": f"name=R description=A>B {_rates('rate')}",
    "acline": f"""ibus=1>3! jbus=2>3! ckt=A rpu=0>0.1?losses* xpu=0.1>0.2! bpu=0>1{AC} name@34=A>B
        {_rates("rate")} gi=0>0.1?shunts bi=0>1{AC} gj=0>0.1?shunts bj=0>1{AC} stat=1>0! met=1>2
        len=0>9 {_OWNERS}""",
    "sysswd@34": f"""ibus=1>3! jbus=2>3! ckt=A xpu=0.001>0.002! rsetnam@36=R>S?rating_sets
        {_rates("rate").replace("@34", "").replace("=", "@-35=")} stat=1>0! nstat=1>0 met=1>2
        stype=1>2 name=A>B""",
    "transformer": f"""ibus=1 jbus=2 kbus=3 ckt=A cw=1>2! cz=1>2! cm=1>2 mag1=0>0.1?losses*
        mag2=0>0.1{AC} nmet=1>2 name=A>B stat=1>2! {_OWNERS} vecgrp=A>B
        | {_IMPEDANCES}
        vmstar=1>1.1{AC} anstar=0>9 {_winding(1)} {_winding(2)} {_winding(3)}""",
    "area": "iarea=1 isw=1>2 pdes=0>9 ptol=1>2 arname=A>B",
    "twotermdc": f"""name=D mdc=1>2! rdc=0>1?losses_of_HVDC setvl=20>30! vschd=500>400
        {each("vcmod rcomp delti dcvmin", f"=0>1{AC}")} {_bridge("r", 1)} {_bridge("i", 2)}""",
    "vscdc": f"name=V mdc=1>0! rdc=0>1?losses_of_HVDC {_OWNERS} {_converter(1)} {_converter(2)}",
    "impcor": "itable=1 tap=1 refact=1",
    "ntermdc": "name=M nconv=0 ndcbs=0 ndcln=0 mdc=0>1?multi-terminal",
    "msline": "ibus=>1?multi-section",
    "zone": "izone=1 zoname=A>B",
    "iatrans": "arfrom=1 arto=2 trid=A>B ptran=0>9",
    "owner": "iowner=1 owname=A>B",
    "facts": f"""name=F ibus=1 jbus=0>2?FACTS mode=1 {each("pdes qdes vset shmx", f"=0>1{AC}")}""",
    "swshunt": f"ibus=2 modsw=1>0{AC}",
    "gne": "name=>G?GNE",
    "indmach": "ibus=>2?induction",
    "loadtype@36": "name=A>B",
    "interface@36": "name=>I?interfaces",
    "elements@36": "name=",
    "sub@34": "isub=>1?substations",
}

_PART = "name=A in_service=true>false!"
_Q = each("q_mvar min_q_mvar max_q_mvar", f"=0>1{AC}")
_CURVE = each("id_q_capability_characteristic reactive_capability_curve curve_style", f"=>1{AC}")
_PHASES = f"""{_PART} bus=1>0! {each("p_a_mw p_b_mw p_c_mw scaling", "=1>2!")}
    {each("q_a_mvar q_b_mvar q_c_mvar", f"=0>1{AC}")}
    {each("sn_a_mva sn_b_mva sn_c_mva sn_mva", "=>9")}"""
_TAP = f"""std_type=>B pfe_kw=0>9?losses* i0_percent=0>1{AC} tap_side=hv>lv! tap_neutral=0>1!
    tap_min=-9>-5{AC} tap_max=9>5{AC} tap_step_percent=1>2! tap_step_degree=0>5?phase tap_pos=2>3!
    tap_changer_type=Ratio>Ideal?phase id_characteristic_table=>1
    tap_dependency_table=false>true?tap_position max_loading_percent=100>80!"""
_WARD = f"{_PART} bus=1>0! ps_mw=1>2! pz_mw=1>2! qs_mvar=0>1{AC} qz_mvar=0>1{AC}"

PANDAPOWER = {
    "bus": "name=B vn_kv=110>100! type=b>n zone=1>2! in_service=true>false! geo=>A",
    "load": f"""{_PART} bus=1>0! p_mw=9>8! q_mvar=0>1{AC} sn_mva=>9 scaling=1>2! type=wye>delta
        {each("const_z_p_percent const_i_p_percent", f"=0>9{AC}")}
        {each("const_z_q_percent const_i_q_percent", f"=0>9{AC}")}
        controllable=false>true?controllable_load""",
    "sgen": f"""{_PART} bus=1>0! p_mw=3>4! {_Q} sn_mva=>9 scaling=1>2!
        max_p_mw=3>9?not_`controllable`
        controllable=false {_CURVE} type=>PV?solar current_source=true>false""",
    "gen": f"""{_PART} bus=0>1! p_mw=5>6 vm_pu=1>1.1{AC} sn_mva=>9 {_Q} scaling=1>2 slack=false>true
        controllable=true>false! max_p_mw=30>40! min_p_mw=0>9?least_outputs {_CURVE}
        slack_weight=0>1 type=>hydro!""",
    "ext_grid": f"""{_PART} bus=0>1! vm_pu=1>1.1{AC} va_degree=0>9 slack_weight=1>0 max_p_mw=50>60!
        controllable=false>true""",
    "motor": f"""{_PART} bus=1>0!
        {each("pn_mech_mw loading_percent scaling efficiency_percent", "=9>8!")}
        {each("cos_phi cos_phi_n efficiency_n_percent lrc_pu vn_kv rx", "=1>0.9")}""",
    "asymmetric_load": f"{_PHASES} type=wye>delta",
    "asymmetric_sgen": f"{_PHASES} type=wye current_source=true>false",
    "storage": f"""{_PART} bus=1>0! p_mw=0>1 q_mvar=0>1{AC} sn_mva=>9 soc_percent=50>60!
        min_e_mwh=0>1!
        max_e_mwh=8>9! min_p_mw=-2>-3! max_p_mw=2>3! scaling=1>2 type=>B""",
    "ward": _WARD,
    "xward": f"{_WARD} {each('r_ohm x_ohm vm_pu', f'=1>2{AC}')} slack_weight=0>1",
    "shunt": f"""name=A bus=1 q_mvar=0>1{AC} p_mw=0>1?shunts vn_kv=110 step=1 max_step=1>2{AC}
        id_characteristic_table=>1{AC} step_dependency_table=false>true{AC} in_service=true""",
    "switch": "name=S bus=0>2! element=1>2! et=b type=>CB closed=true>false! z_ohm=0>1! in_ka=1>2!",
    "line": f"""name=L in_service=true>false! std_type=>B from_bus=0>2! to_bus=1>2! length_km=9>8!
        r_ohm_per_km=0>1?losses* x_ohm_per_km=0.4>0.3! c_nf_per_km=0>9{AC} g_us_per_km=0>9?losses*
        max_i_ka=1>2! df=1>0.9! parallel=1>2! type=>ol geo=>A max_loading_percent=100>80!""",
    "trafo": f"""name=T in_service=true>false! hv_bus=0>2! lv_bus=1>2! sn_mva=40>50!
        vn_hv_kv=110>100!
        vn_lv_kv=110>100! vk_percent=10>11! vkr_percent=0>1! shift_degree=0>30?phase {_TAP}
        parallel=1>2! df=1>0.9!""",
    "trafo3w": f"""name=W in_service=true>false! hv_bus=0 mv_bus=1 lv_bus=2 {_TAP}
        {each("sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv", "=110>100!")}
        {each("vk_hv_percent vk_mv_percent vk_lv_percent", "=10>11!")}
        {each("vkr_hv_percent vkr_mv_percent vkr_lv_percent", "=0>1!")}
        {each("shift_mv_degree shift_lv_degree", "=0>30?phase")} tap_at_star_point=false>true!""",
    "impedance": f"""name=Z in_service=true>false! from_bus=0>2! to_bus=1>2! xft_pu=0.1>0.2!
        xtf_pu=0.1>0.2?reverse {each("rft_pu rtf_pu gf_pu gt_pu", "=0>0.1?losses*")}
        {each("bf_pu bt_pu", f"=0>1{AC}")} sn_mva=100>50!""",
    "dcline": f"""name=D in_service=true>false! from_bus=0>2! to_bus=1>2! p_mw=5>-5! max_p_mw=9>8!
        {each("loss_percent loss_mw", "=0>1?losses_of_HVDC")}
        {each("vm_from_pu vm_to_pu", f"=1>2{AC}")}
        {each("min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar", f"=0>1{AC}")}""",
    "poly_cost": """element=0 et=gen cp1_eur_per_mw=1>2! cp2_eur_per_mw2=0>1! cp0_eur=0>1
        cq0_eur=0>1
        cq1_eur_per_mvar=0>1 cq2_eur_per_mvar2=0>1 redispatch_up_eur_per_mw=0>1
        redispatch_down_eur_per_mw=0>1""",
}
PANDAPOWER_NOTED = (
    """bus_dc line_dc load_dc source_dc vsc vsc_stacked vsc_bipolar tcsc controller"""
)
PANDAPOWER_NO_BEARING = "svc ssc measurement pwl_cost group"
PANDAPOWER |= {table: f"name=>A?{table}" for table in PANDAPOWER_NOTED.split()}
PANDAPOWER |= dict.fromkeys(PANDAPOWER_NO_BEARING.split(), "name=>A")


def _asset(size):
    """Without an investment period, PyPSA too ignores the years. Nothing here is extendable."""
    unused = " ".join(f"{size}_{end}" for end in ("mod", "min", "max", "set"))
    return f"""{size}=50>60! {size}_extendable=False>True?no_size_yet active=True>False!
        {each(f"{unused} capital_cost overnight_cost discount_rate fom_cost", "=>9")}
        build_year=0>2050 lifetime=>9"""


_COMMITMENT = f"""committable=False>True p_init=>9
    {each("start_up_cost shut_down_cost stand_by_cost marginal_cost_quadratic", "=0>9")}
    {each("min_up_time min_down_time", "=0>2?least_times")} up_time_before=1>0 down_time_before=0>1
    {each("ramp_limit_up ramp_limit_down", "=>0.5?ramp")}
    {each("ramp_limit_start_up ramp_limit_shut_down", "=>0.5?ramp")}"""
_STORED = f"""type=>B carrier=>B p_set=>9?set_points q_set=0>9{AC} sign=1>-1?`sign`
    {each("marginal_cost marginal_cost_quadratic marginal_cost_storage", "=0>9")}
    standing_loss=0>0.1!"""
_PASSIVE = f"""bus0=A>C! bus1=B>C! type= x=0.1>0.2! r=0>1?losses* g=0>1?losses* b=0>1{AC}
    {_asset("s_nom")} s_max_pu=1>0.7! num_parallel=1>2 v_ang_min=>-9?angle v_ang_max=>9?angle"""

PYPSA = {
    "buses": f"""name=B v_nom=110 type=>B x=0>1 y=0>1 carrier=AC unit=>MW location=>B
        {each("v_mag_pu_set v_mag_pu_min v_mag_pu_max", f"=1>1.1{AC}")}""",
    "loads": f"""name=D bus=B>A! carrier=>B type=>B p_set=9>8! q_set=0>9{AC} sign=-1>1!
        active=True>False!""",
    "generators": f"""name=G bus=A>B! control=PQ>PV type=>B {_asset("p_nom")} p_max_pu=1>0.9!
        p_min_pu=0>0.1?least_outputs p_set=>9?set_points e_sum_min=>9?least_outputs e_sum_max=>9!
        q_set=0>9{AC} sign=1>2! carrier=>coal! marginal_cost=0>9! efficiency=1>0.5 weight=1>2
        {_COMMITMENT}""",
    "storage_units": f"""name=S bus=B>A! control=PQ>PV {_asset("p_nom")} {_STORED} p_min_pu=-1>0!
        p_max_pu=1>0.9! {each("p_dispatch_set p_store_set state_of_charge_set", "=>9?set_points")}
        spill_cost=0>9 state_of_charge_initial=0>9! state_of_charge_initial_per_period=False>True
        cyclic_state_of_charge=False>True?cyclic cyclic_state_of_charge_per_period=False>True
        max_hours=1>2! efficiency_store=1>0.9! efficiency_dispatch=1>0.9! inflow=0>9!""",
    "stores": f"""name=E bus=B>A! {_asset("e_nom")} {_STORED} e_min_pu=0>0.1! e_max_pu=1>0.9!
        e_initial=0>9! e_initial_per_period=False>True e_cyclic=False>True?cyclic
        e_cyclic_per_period=False>True e_set=>9?set_points""",
    "lines": f"name=L {_PASSIVE} length=0>9 carrier=>AC terrain_factor=1>2",
    "transformers": f"""name=T {_PASSIVE} tap_ratio=1>1.1! tap_side=0>1 tap_position=0>1
        phase_shift=0>9?phase""",
    "links": f"""name=K bus0=A>C! bus1=B>C! type=>B carrier=>DC efficiency=1>0.9?losses_of_HVDC
        {_asset("p_nom")} p_set=>9?set_points p_min_pu=0>0.1?least_flows p_max_pu=1>0.9!
        marginal_cost=0>9 length=0>9 terrain_factor=1>2 {_COMMITMENT} delay=0>1?delays
        cyclic_delay=True>False""",
    "shunt_impedances": f"name=H bus=B g=0>0.001?shunts b=0>1{AC} sign=-1 active=True",
    "global_constraints": "name=>CO2?global_constraints",
    "processes": "name=>P?processes",
}

# In these headings ~ is a space.
_ENDS = "From~{0} To~{0}"
_STATION = """Station~FOR~Active Station~FOR~Passive Station~Scheduled~Maint~Rate
    Switching~Time~Hours"""
_BRIDGE = """Series~Bridges Max~Firing~Angle Min~Firing~Angle R~Commutating X~Commutating baseKV
    Tr~Ratio Tap~Setpoint Tap~Max Tap~Min Tap~Step"""
_STATIONS, _BRIDGES = (" ".join(map(_ENDS.format, one.split())) for one in (_STATION, _BRIDGE))
_STATES = " ".join(numbered(f"Line~Outage~{of}~", 0, 3) for of in ("Prob", "Rate", "Dur"))
_GASES = " ".join(
    f"Emissions~{gas}~Lbs/MMBTU"
    for gas in ("SO2", "NOX", "Part", "CO2", "CH4", "N2O", "CO", "VOCs")
)

RTS_GMLC = {
    "bus": f"""Bus~ID=2 Bus~Name=B>C BaseKV=230>231 Bus~Type=PQ>Isolated! MW~Load=80>90!
        MW~Shunt~G=0>5?shunts {each("MVAR~Load V~Mag V~Angle MVAR~Shunt~B", f"=0>1{AC}")} Area=1>2!
        {each("Sub~Area Zone lat lng", "=1>2")}""",
    "gen": f"""GEN~UID=G Bus~ID=1>2! Gen~ID=1>2 Unit~Group=A>B Unit~Type=CT>CC Category=Oil>Gas!
        Fuel=Oil>NG MW~Inj=9>8 {each("MVAR~Inj V~Setpoint~p.u. QMax~MVAR QMin~MVAR", f"=0>1{AC}")}
        PMax~MW=100>90! PMin~MW=0>9?least_outputs
        {each("Min~Down~Time~Hr Min~Up~Time~Hr Ramp~Rate~MW/Min", "=0>1?ramp")}
        {each("Start~Time~Cold~Hr Start~Time~Warm~Hr Start~Time~Hot~Hr", "=0>1?ramp")}
        Start~Heat~Cold~MBTU=1>2! Start~Heat~Warm~MBTU=1>2 Start~Heat~Hot~MBTU=1>2
        Non~Fuel~Start~Cost~$=0>1! Non~Fuel~Shutdown~Cost~$=0>1! FOR=0.1>0.101! MTTF~Hr=450>451!
        MTTR~Hr=50>51! Scheduled~Maint~Weeks=0>2?maintenance* Fuel~Price~$/MMBTU=2>3! VOM=0>1!
        HR_avg_0=9000>8000! {" ".join(f"HR_incr_{n}={n}000>500!" for n in range(1, 5))}
        {" ".join(f"Output_pct_{n}=0.{n + 5}>0.{n + 5}5!" for n in range(5))}
        {each(f"Fuel~Sulfur~Content~% {_GASES} Damping~Ratio Inertia~MJ/MW Base~MVA", "=0>1")}
        Transformer~X~p.u.=0>1 Unit~X~p.u.=0>1 Pump~Load~MW=0 Storage~Roundtrip~Efficiency=0""",
    "branch": f"""UID=L From~Bus=1>3! To~Bus=2>3! R=0>1?losses* X=0.1>0.2! B=0>1{AC}
        Cont~Rating=90>80!
        {each("LTE~Rating STE~Rating", "=90>99?emergency")} Perm~OutRate=1>2! Duration=9>8!
        Tr~Ratio=0>1.1! Tran~OutRate=0>1?transient* Length=1>2""",
    "dc_branch": f"""UID=D From~Bus=1>3! To~Bus=2>3! Control~Mode=Power R~Line=0>5?losses_of_HVDC
        MW~Load=20>30! {each(f"V~Mag~kV R~Compound Margin Metered~end {_BRIDGES}", f"=0>1{AC}")}
        Line~FOR~Perm=1>2! Line~FOR~Trans=0>1?transient* MTTR~Line~Hours=9>8!
        {each(f"{_STATIONS} {_STATES} {numbered('Line~Outage~Loading~', 1, 3)}", "=0>1?stations*")}
        From~Station~Scheduled~Maint~Hours=0>1?stations*
        To~Station~Scheduled~Maint~Dur~Hours=0>1?stations*""",
    "storage": f"""GEN~UID=G Storage=H Max~Volume~GWh=1 Initial~Volume~GWh=0
        position=head>tail?lower
        {each("Start~Energy Inflow~Limit~GWh Rating~MVA", "=>1?inflow_limit")}""",
    "reserves": "Reserve~Product=>Spin?reserve",
}

_FAILING = "failureprobability=0.01>0.02! repairprobability=0.1>0.2!"
_STORE = f"""{each("chargecapacity dischargecapacity energycapacity", "=5>4!")}
    {each("chargeefficiency dischargeefficiency carryoverefficiency", "=1>0.9!")} {_FAILING}"""

PRAS = {
    "regions": "load=9>8!",
    "generators": f"capacity=9>8! {_FAILING}",
    "storages": _STORE,
    "generatorstorages": f"""inflow=0>1! gridwithdrawalcapacity=5>4! gridinjectioncapacity=5>4!
        {_STORE}""",
    "demandresponses": f"""{each("borrowcapacity paybackcapacity energycapacity", "=5>4!")}
        allowablepaybackperiod=2>3! borrowefficiency=1>0.9?borrowefficiency
        paybackefficiency=1>0.9?paybackefficiency borrowedenergyinterest=0>0.1?interest
        {_FAILING}""",
    "interfaces": "forwardcapacity=9>4! backwardcapacity=9>4!",
    "lines": f"forwardcapacity=5>4! backwardcapacity=5>4! {_FAILING}",
}
