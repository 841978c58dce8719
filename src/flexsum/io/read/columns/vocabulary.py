"""The words that headers use, in English, German, French, Dutch and the Nordic languages.

Patterns are matched against a header's key: lower case, with no unit, accents or spacing.
"""

from __future__ import annotations

import re
from typing import NamedTuple


def _any(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


def _phrase(core: str, filler: str) -> re.Pattern[str]:
    """A core word among filler words, as in ``Session start time`` or ``Startzeitpunkt``."""
    around = f"{_any(filler)}{{0,5}}"
    return re.compile(f"{around}{_any(core)}{around}")


def _words(words: str) -> re.Pattern[str]:
    return re.compile(_any(words))


_LINKS = " of the at on de du des der la l d van s "
_STAY = _LINKS + (
    "session sessie sitzung transaction transaktion transactie event ev car vehicle vorgang "
    "okt sesjon cable "
)
_CHARGING = (
    " charge charging recharge lade laden ladung laad ladd laddning lading opladning lataus "
    "latauksen carga recarga ricarica "
)
_WHEN = (
    " date time timestamp stamp ts dt datum zeit zeitpunkt uhrzeit zeitstempel heure horodatage "
    "et and tijd tijdstip tid tidspunkt tidpunkt dato klokkeslett kl aika paiva utc gmt local "
    "lokal locale ces?t mes?z epoch unix iso [ecmp][sdp]t pacific eastern central mountain "
    "(?:utc|gmt)\\d+ europe[a-z]+ america[a-z]+ [dmyj]{6,8} hhmm(?:ss)? planned expected "
    "fecha hora data ora "
)
_START = (
    "start started starts begin beginn began anfang gestartet debut demarrage aanvang gestart "
    "startet comienzo poczatek rozpoczecie zacatek "
    "startad alku aloitus alkoi alkamis from von ab van fra fran inicio inizio"
)
_END = (
    "end ended ends stop stopp stopped finish finished ende beendet fin eind einde beeindigd "
    "gestopt slutt slut avsluttet avslutad loppu lopetus paattyi paattymis to until bis tot til "
    "till fine arret fim termino koniec zakonczenie konec"
)
_PLUG_IN = (
    "arrival arrive arrived arrives (?:start)?plug(?:ged)?in connect connected connection "
    "connectionstart parkstart parkingstart ankunft eingesteckt einsteck ansteck angesteckt "
    "arrivee branchement connexion aankomst ingeplugd aangesloten ankomst tilkoblet tilkobling "
    "tilsluttet ansluten inkoppling saapumis saapuminen plugstart checkin timein llegada arrivo"
)
_PLUG_OUT = (
    "departure depart departed departs leave (?:end)?plug(?:ged)?out unplug unplugged disconnect "
    "disconnected disconnection connectionend parkend parkingend abfahrt abreise ausgesteckt "
    "aussteck absteck abgesteckt debranchement deconnexion vertrek uitgeplugd losgekoppeld "
    "avreise avgang afgang avresa frakoblet frakobling urkoppling lahto plugend checkout "
    "timeout salida partenza"
)
_ENERGY = (
    "energy energie energi energia energiemenge energimangd consumption consumed usage verbrauch "
    "consommation verbruik forbruk forbrug forbrukning kulutus lademenge strommenge delivered "
    "charged geladen ladet laddat consum"
)
_AMOUNT = (
    " total totale totaal totalt gesamt delivered charged consumed supplied dispensed used added "
    "transferred geladene? abgegebene delivree consommee fournie geleverde? ladet laddad levert "
    "ladattu amount volume menge el electricity provided quantite erogata "
)
_POWER = "power leistung puissance vermogen effekt teho pmax potencia potenza"
_MOST = " max maximum maximal maximale maximaal maks maksimal peak rated nominal nominale nenn "
_MOST += "maxima massima "
_LENGTH = "duration dauer duree duur varighet varighed varaktighet kesto length"
_TIME = "time zeit temps tijd tid aika"
_ID = " id name nr no number nummer numero naam navn namn nom code ref identifier identifiant "


class FieldSpec(NamedTuple):
    """A column of the fleet table: what it holds, and its other names, likeliest first."""

    holds: str  # "text", "time", "number", or the kind of a Unit
    names: tuple[re.Pattern[str], ...] = ()
    in_logs: bool = False  # also looked for in another system's charging log


_SITE = "site location garage depot standort lieu emplacement locatie sted anlegg plats anlaggning"
_STATION = "station ladestation laadstation ladestasjon laddstation latausasema chargingstation"
_POINT = (
    "cp chargepoint chargingpoint charger chargebox evse ladepunkt ladesaule borne pdc "
    "pointdecharge laadpaal laadpunt lader ladeboks laddpunkt laddare laddbox "
    "ladestander wallbox estacion stazione"
)
_CHARGER = _POINT.replace(" evse ", " ") + " ocpp ocppchargepoint ocppchargebox"
_INITIAL_SOC = "(?:initial|start|arrival)soc soc(?:initial|start|arrival)"
_TARGET_SOC = "(?:target|departure)soc soc(?:target|departure)"
FIELDS = {
    "id": FieldSpec(
        "text",
        (
            _phrase("session sessie sitzung ladevorgang laadsessie okt chargingevent", _ID + _STAY),
            _phrase("transaction transaktion transactie cdr", _ID + _LINKS),
            _words("identifier device deviceid"),
        ),
        True,
    ),
    "kind": FieldSpec("text"),
    "group": FieldSpec(
        "text",
        tuple(
            _phrase(words, _ID + _LINKS)
            for words in ("group gruppe groupe groep grupp", _SITE + " kohde", _STATION, _POINT)
        ),
        True,
    ),
    "arrival": FieldSpec(
        "time",
        (
            _phrase(_PLUG_IN, _WHEN + _STAY),
            _phrase(_START, _WHEN + _STAY),
            _phrase(_START, _WHEN + _STAY + _CHARGING),
            _phrase("created erstellt", _WHEN + _STAY),
        ),
        True,
    ),
    "departure": FieldSpec(
        "time",
        (
            _phrase(_PLUG_OUT, _WHEN + _STAY),
            _phrase(_END, _WHEN + _STAY),
            _phrase(_END + " done completed", _WHEN + _STAY + _CHARGING),
        ),
        True,
    ),
    "ready_by": FieldSpec("time"),
    "max_a": FieldSpec("number", (_words("maxamps maxcurrent maxcurrenta"),)),
    "min_a": FieldSpec("number", (_words("minamps mincurrent mincurrenta"),)),
    "phases": FieldSpec("text", (_words("phase"),)),
    "curve": FieldSpec("text", (_words("chargingcurve"),)),
    "charging": FieldSpec("text"),
    "start_cost": FieldSpec("number"),
    "max_cycles_per_day": FieldSpec("number"),
    "ready_kwh": FieldSpec("energy"),
    "min_c_profile": FieldSpec("text"),
    "max_c_profile": FieldSpec("text"),
    "max_kw": FieldSpec(
        "power",
        (
            _phrase(_MOST, _POWER + _CHARGING + _LINKS + " charger rate"),
            _phrase(_POWER, _CHARGING + _LINKS + " charger connector evse anschluss"),
            _words("p rating charger"),
        ),
        True,
    ),
    "discharge_kw": FieldSpec(
        "power", (_phrase("discharge entlade decharge", _POWER + _MOST),), True
    ),
    "energy_kwh": FieldSpec(
        "energy",
        (
            _phrase(_ENERGY + " total volume menge el electricity", _AMOUNT + _STAY + _CHARGING),
            _phrase("requested required needed demand bedarf", _ENERGY),
        ),
        True,
    ),
    "capacity_kwh": FieldSpec(
        "energy",
        (
            _phrase("capacity kapazitat capacite capaciteit kapasitet", "battery batterie"),
            _words("battery(?:size)?"),
        ),
    ),
    "initial_kwh": FieldSpec("energy", (_words(f"initial initialenergy {_INITIAL_SOC}"),)),
    "min_kwh": FieldSpec("energy", (_words("min"),)),
    "target_kwh": FieldSpec("energy", (_words(f"target targetenergy {_TARGET_SOC}"),)),
    "target_max_kwh": FieldSpec("energy", (_words("targetmax"),)),
    "charge_efficiency": FieldSpec("number"),
    "discharge_efficiency": FieldSpec("number"),
    "loss_per_hour": FieldSpec("number"),
    "wear_per_kwh": FieldSpec("price", (_words("wear"),)),
    "value_per_kwh": FieldSpec("price"),
    "vehicle": FieldSpec("text"),
    "user": FieldSpec(
        "text",
        (
            _phrase(
                "user driver nutzer benutzer fahrer utilisateur gebruiker bruker anvandare",
                _ID + _LINKS,
            ),
            _phrase("idtag idtoken rfid badge token", _ID + _LINKS + " uid uuid tag card"),
            _phrase("customer kunde client klant kund", _ID + _LINKS),
        ),
        True,
    ),
    "so_far_kwh": FieldSpec("energy"),
    "trip_kwh": FieldSpec("energy", (_words("trip"),)),
    "charger": FieldSpec(
        "text",
        (
            re.compile(f"{_any(_CHARGER)}(?:id|identity|identifier)|id{_any(_CHARGER)}"),
            _phrase(_CHARGER, _ID + _LINKS + " serial"),
            re.compile(f"{_any(_STATION)}(?:id|identity|identifier)"),
            _phrase(_STATION, _ID + _LINKS),
        ),
        True,
    ),
    "evse": FieldSpec("number", (_words("evseid evsenumber evsenr evseno evseindex"),), True),
    "connector": FieldSpec("number", (_words("connectorid connectornumber"),), True),
    "transaction": FieldSpec("text", (_words("transactionid"),), True),
    "min_kw": FieldSpec("power", (_words("min minpower"),), True),
    "priority": FieldSpec("number", in_logs=True),
    "profile": FieldSpec("text"),
    "heat_capacity_kwh_per_k": FieldSpec("number"),
    "heat_loss_kw_per_k": FieldSpec("number"),
    "initial_c": FieldSpec("number"),
    "min_c": FieldSpec("number"),
    "max_c": FieldSpec("number"),
    "setpoint_c": FieldSpec("number"),
    "target_c": FieldSpec("number"),
    "outdoor_c": FieldSpec("number"),
    "cop": FieldSpec("number"),
    "cop_profile": FieldSpec("text"),
    "draw_profile": FieldSpec("text"),
    "mode": FieldSpec("text"),
    "draw_kw": FieldSpec("power", (_words("draw"),)),
}
# Columns from which a field is worked out where the file does not give it.
SOURCE_FIELDS = {
    "duration": FieldSpec(
        "duration",
        (
            _phrase(
                "connected connection plugin pluggedin plugged park parking stay dwell stand "
                "standzeit anschluss stationnement connexion aansluit tilkoblet",
                f"{_LENGTH} {_TIME} total {_STAY}",
            ),
            _phrase(_LENGTH + " totaltime sessiontime", "total totale gesamt " + _STAY),
            _phrase(_CHARGING, f"{_LENGTH} {_TIME} total active {_STAY}"),
        ),
        True,
    ),
    "meter_start": FieldSpec("energy", (_phrase(_START, "meter value reading zahlerstand"),), True),
    "meter_end": FieldSpec("energy", (_phrase(_END, "meter value reading zahlerstand"),), True),
    "initial_soc": FieldSpec("number", (_words(_INITIAL_SOC),)),
    "min_soc": FieldSpec("number", (_words("minimumsoc socmin"),)),
    "target_soc": FieldSpec("number", (_words(_TARGET_SOC),)),
}
KINDS = ("ev", "battery", "pv", "load", "thermal")
# With no unit beside it, a header such as "Total" or "Max" could be anything.
WITHOUT_UNIT = {
    "energy_kwh": _words(_ENERGY + " volume"),
    "max_kw": _words(_POWER),
    "capacity_kwh": re.compile("capa|kapa"),
    "initial_kwh": re.compile("^(?!.*soc)"),
    "target_kwh": re.compile("^(?!.*soc)"),
}
CREATED = 3  # the rank, in "arrival", of the time at which a record was made
CHARGING_ONLY = 2  # the rank, in "departure" and "duration", of names that leave out idle time
NOT_DELIVERED = re.compile(
    "capa|kapa|batter|meter|zahler|soc|target|initial|trip|min|max|disch|limit|price|cost|co2"
)
WHEN = _phrase(_WHEN + " day tag jour dag", _STAY + _CHARGING)
ZONE = re.compile(
    ".*(?:timezone|zeitzone|fuseauhoraire|tijdzone|tidssone|tidszon).{0,8}|tz|utcoffset"
)
# A line above a table that says in which zone its times are.
ZONE_STATED = re.compile(
    r"(?i)(?:time[ _]?zone|zeitzone|fuseau horaire|tijdzone|tidssone|tidszone?|aikavyöhyke|^tz"
    r"|zona horaria|fuso orario|(?:utc|gmt)[ _]offset|time (?:reference|standard|basis))\b"
    r"[^\w+\-−(]*(?:is |ist )?(?P<labelled>.+)"
    r"|\b(?:times?|timestamps?|hours|dates|zeit(?:en|angaben|stempel)?|uhrzeit(?:en)?|heures"
    r"|tijden|tider|horas)\b(?P<said>[^\d:]{0,30}?\b(?:are|in|en|i)\b.+|\W+[a-z]{3,4}\W*$)"
    r"|^\D*(?P<bracketed>\((?:utc|gmt|[cme]es?[tz])[^()]{0,7}\))\W*$"
)
TOTAL = _phrase(
    "totals? sum summe gesamt gesamtsumme totaal totalt somme summa ialt yhteensa average avg "
    "mean mittelwert durchschnitt moyenne gemiddelde min max minimum maximum",
    "grand sub general all sessions energy",
)

LIMIT_FIELDS = {
    "group": FieldSpec("text", (_words("name id node"), *FIELDS["group"].names), True),
    "parent": FieldSpec("text", (_words("parentgroup parentid upstream"),), True),
    "import_a": FieldSpec("number", (_words("importamps limita limitamps fuse fusea maxa"),), True),
    "export_a": FieldSpec("number", (_words("exportamps"),), True),
    "imbalance_a": FieldSpec("number", (_words("imbalance imbalanceamps"),), True),
    "import_kw": FieldSpec("power", (_words("import importlimit limit max maximport"),), True),
    "export_kw": FieldSpec("power", (_words("export exportlimit maxexport"),), True),
    "start": FieldSpec("time", (_phrase(_START, _WHEN + " valid"),), True),
    "end": FieldSpec("time", (_phrase(_END, _WHEN + " valid"),), True),
}

# Time series.
_STEP = (
    " interval period periode delivery valid mtu hour slot settlement operating opr trade trading "
    "market liefer levering he read reading "
)
STEP_START = _phrase(_START + " beginning starting", _WHEN + _STEP + _LINKS)
STEP_END = _phrase(_END + " ending he", _WHEN + _STEP + _LINKS)
NOT_A_STEP = re.compile("creat|updat|publi|modif|issue|retriev|download|export|erstellt")
EPOCH = re.compile("time|date|datum|zeit|unix|epoch|start|end|from|^ts?$|^to$|^column1$")
# Headers under which long numbers may count time, though shorter ones are not days since 1900.
MAYBE_EPOCH = re.compile("utc|gmt|^(?:data|dato|fecha|day|dag|tag|jour|tid|tijd|zeitstempel)$")
HOUR = _phrase(
    "hours? hr he stunde heures? uur time timme tunti hora ora godzina hodina saat",
    _STEP + "ending end of day",
)
PERIOD = _phrase(
    "period periode periodo sp interval intervall slot quarter viertelstunde kwartier ptu isp "
    "position halfhour 時刻コ.?ト",
    _STEP + "number nr no id",
)
MINUTE = _words("minutes? min minuut minutt minut")
YEAR = _words("year yyyy jahr annee jaar ar vuosi ano")
MONTH = _words("month mm monat mois maand maned manad kuukausi mes")
DAY = _words("day dd tag jour dag paiva dia")
REPEATED = _words("repeatedhour(?:flag)? dstflag")
PRICE = re.compile("price|preis|prix|prijs|pris|hinta|precio|prezzo|cena|tarif|lmp|lbmp|rrp|rate$")
UNIT = _words("units? uom einheit unite eenheid enhet enhed unitofmeasure(?:ment)? priceunit")
CURRENCY = _words("currency currencycode wahrung devise valuta")
# Headers of a column that says whose load a row holds, or else of that load itself.
PLACE = _words("meter customer household house home site zone area")
IDENTIFIER = re.compile(
    f"(?!.*grid$).*(?:id|code|number|nr)|{PLACE.pattern}|node|sequence|ean|mprn|mpan|prm|nmi"
)
SCALED = re.compile(r"/ ?\d+ ?[kM]?Wh|\b0[.,]0+1\b|\b[kMT](?:EUR|USD|GBP)|\b[kM][€$£]")
REGISTER = re.compile("reading|register|cumul|kumul|zahlerstand|meterstand|malerstand|index")
# Units that look as if they measured a load, but need more than a factor to become kW.
NOT_POWER = re.compile(r"(?i)[(\[_ ](k?var?h?|[kmg]j|btu(?:/h)?|therms?)[)\]]?$")
