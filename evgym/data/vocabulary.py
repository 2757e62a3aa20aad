"""What column names mean, in the main European languages.

Each pattern is searched in a name's `words`: lower case, without accents, split at punctuation
and capitals. Patterns without `\\b` also match within compounds, such as "Ladebeginn".
"""

import re

from evgym.data.cells.calendar_words import folded

# Meters call active energy taken A+ (or +A, P+), active energy given A-, and reactive R+ and R-.
_CHANNEL = re.compile(
    r"(?<![^\s(\[_:])(?:(E?[APERQ]|E[ar]|k?Wh?)[ic]?([-+−])|([-+−])([APERQ])[ic]?)(?![^\s()\[\]_,:])"
)


def _channel_words(match: re.Match[str]) -> str:
    name = match[1] or match[4]
    if name[-1] in "RQr":
        return " reactive "
    return f" {'import' if (match[2] or match[3]) == '+' else 'export'} {name * ('W' in name)} "


def words(name: str) -> str:
    """A name as the patterns see it: `kWhDelivered` becomes `kwh delivered`."""
    name = _CHANNEL.sub(_channel_words, name)
    name = re.sub(r"[kKM]V[aA][rR]?[hH]?", lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"[kKM]W[hH]?", lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    name = re.sub(r"(?<=energy)wh$|(?<=duration)(min|sec|hours?)$", r" \g<0>", name)
    plain = " ".join(re.findall(r"[^\W\d_]+|\d+|[€$£¢%/]", folded(name)))
    return re.sub(r"\b([km]) (wh?)\b", r"\1\2", plain)


def _any(whole: str, within: str = "") -> re.Pattern[str]:
    """A pattern for any of the whole words, or any of the parts; `_` is an optional space."""
    parts = [rf"\b(?:{'|'.join(whole.split())})\b", *within.split()]
    return re.compile("|".join(parts).replace("_", " ?"))


PLUG_IN = _any(
    "in inn connect(ed|ion)? conexion connexion connessione branchement",
    "plug(ged)?_in arriv ankunft eingesteckt einsteck angesteckt aankomst ankomst llegada "
    "chegada tilkobl tilslut ansluten inkoppl ingeplugd aangesloten entrada "
    "check_in",
)
PLUG_OUT = _any(
    "out ut",
    "plug(ged)?_out unplug disconn deconn desconex debranch (?<!de)depart(?!ment) abfahrt "
    "ausgesteckt aussteck abgesteckt vertrek avreise salida partenza frakobl urkoppl uitgeplugd "
    "frankoppl losgekoppeld saida",
)
START = _any(
    "ini",
    "start begin debut inicio inicial inizio iniziale anfang aanvang avvio comienzo poczat "
    "rozpocz zacatek alku aloitus alkoi alkami initial kezd",
)
END = _any(
    "fin fine fim final finale end ended ending ends",
    r"\bend(?!e?u) ende\b end\b stop finish eind (?<!an)(?<!til)slut beendet "
    r"termin(o|e|ated)\b koniec zakoncz konec loppu lopetus paatty complet finaliz conclu befejez",
)
# In order of trust: "connection end" is an end, and so is "disconnected".
SIDES = (
    ("end", PLUG_OUT),
    ("start", START),
    ("end", END),
    ("start", PLUG_IN),
    ("start", _any("from von ab van fra fran desde dal dalle da du od")),
    ("end", _any("to until bis tot til till hasta al alle au do")),
)
NOT_A_SESSION_TIME = _any(
    "done full paid", "modif updat request export invoice billing rechnung factur estimat expected"
)
CHARGING = _any("active aktiv", "charg lade laad ladd carga caric")
TIME = _any(
    "ts at dt t mtu tid ora hora data dia dag day tag jour created unix epoch utc slot czas aika",
    r"time date datum dato zeit tijd tidspunkt tidpunkt fecha heure stamp period horodat orario "
    "klokke giorno",
)
LOCAL = _any("lt", "local lokal lokaal ortszeit")
ZONE = _any("tz", "time_zone zeitzone tijdzone tidssone tidszon fuseau zona_horaria utc_offset")
HOUR = _any(
    "h he hr hours? hour_(of_day|ending) stunde heure uur timme hora ora godzina tunti period[eo]? "
    "slot interval sp"
)

DURATION = _any(
    "dur stay dwell parked length elapsed tiempo temps tempo kesto doba czas hours hrs "
    "minutes seconds",
    "verweil durat durac duree dauer duur varighe varaktighe standzeit parkzeit ladezeit laadtijd "
    "ladetid laddtid laddningstid sojourn time_(connected|plugged|parked) "
    "(charg(e|ing)|connect(ion|ed)|park(ing|ed)|total|session)_time",
)
WHOLE_STAY = _any(
    "stay dwell", "total gesamt totaal conne conex plug steck park standzeit sojourn tilkobl sess"
)
IDLE = _any("idle", "block inactiv request avail overstay remaining")

ENERGY = _any(
    "kwh wh mwh usage volume charged lading laddat ladet load last demand",
    "energ consum consom verbrauch verbruik forbruk forbrug forbrukning lademenge strommenge "
    "geladen opladet ladattu kulutus zuzycie spotreba bezug afname import(?!e|o|an) watt_hour",
)
WHOLE_ENERGY = _any(
    "sum summe session",
    "total gesamt totaal deliver charged geladen lademenge consum verbrauch dispensed",
)
# OBIS codes count energy taken under 1, energy given under 2, and reactive energy under 3 to 8.
REACTIVE = _any(
    r"[km]?varh? [km]?vah rea react [3-8]\s(7|8|29)\s\d",
    "reactiv reattiv reatiw blind reaktiv biern induk induct capacitiv apparent schein loisteho",
)
NOT_CONSUMED = _any(
    r"pv 2\s(7|8|29)\s\d received returned? sold to_(the_)?grid outflow outgoing reverse "
    "lieferung abgabe ueberschuss uberschuss myynti salg solgt retour exp rec sell minus",
    r"solar export einspeis eingespeist terug(ge)?le feed_in fed_in produ(?!ct\b) prodott "
    "generat erzeug injec inyec vertid immess oddan exceden surplus opwek inmat innmat tuotanto "
    rf"rue?ck(speis|liefer) {REACTIVE.pattern.replace(' ', '_')}",
)
NOT_DELIVERED = _any(
    "per pv co soc ghg % needed max min avg grid netz",
    "request capac kapaz saving solar green batter limit target remaining loss verlust export "
    "discharg entlad ontlad decharg descarg utlad urladd",
)
METER = _any(
    r"meter_(start|stop|end|value|begin|before|after) (start|stop|end)_(meter|value) index "
    r"odczyt 1\s8\s\d",
    "zae?hlerst zaehler zahler meterstand reading cumul kumul malerst maalerst matarst lectura "
    "lettura releve compteur contador contatore register",
)
POWER = _any("kw w mw moc teho", "power leistung puissance vermogen effekt potencia potenza")
AVERAGE = _any("avg mean snitt medi[ao]", "average durchschn mittl moyen gemiddeld")
PRICE = _any(
    "rate lmp lbmp rrp pun pvpc smp cena hinta",
    "price preis prix prijs pris precio prezzo preco tarif spot(?!reb) day_ahead",
)
MONEY = _any(
    r"€ \$ £ eur euros? usd gbp chf nok sek dkk pln dollars? fees? ct cents? cout vat mwst "
    r"kr(?!\s(?!per|kwh|mwh|in[ck]l|e[xk]))",
    r"cost(?!umer|a\b) kost betrag bedrag montant importe\b importo belop revenue gebue?hr",
)
# Money too, unless the name has a unit of energy.
PAYMENT = _any("tax paid due balance credit discount", "payment refund reimburs erstatt vergoeding")
OTHER_QUANTITY = _any(
    "temp hz year jahr month monat week day weekday hour minute count flag index unnamed dst amps?",
    "temperat volt spannung current humid status qualit weekend holiday frequen factor volum",
)

DRIVER = _any(
    "car ev vin tag uid card kort pas pass badge chip member owner person "
    "household resident tenant flat account contract ev_id auto e_mail plate mieter",
    "user driver customer client kunde? nutzer fahrer utilisateur conducteur gebruiker bestuurder "
    "klant bruker bruger anvandare usuario conductor utente conducente utilizador uzytkownik "
    "kayttaja rfid vehic fahrzeug voertuig veicolo karte laadpas tarjeta tessera token kennzeichen "
    "condutor klient kierowca asiakas uzivatel felhasznal participant pasnummer matricula "
    "nokkel employee",
)
# Alone it is a person's. "Tariff name" and "Site name" are not.
NAME = re.compile(r"((first|last|full|display) ?)?(name|navn|namn|nom|naam|nombre|nome|nimi)")
PERSON = _any("driver", "user nutzer fahrer utilisateur gebruiker bruker bruger usuario utente")
STATION = _any(
    "evse cp cpid pdc lader laddare borne posto",
    "station charger charge_(point|box) charging_point wallbox ladepunkt ladesaule ladeboks "
    "laadpa[al] laadpunt laddbox laddpunkt stasjon estacion cargador punto stazione colonnina "
    "point_de_charge stacja device serial ladestander ladepunt latausasema latauspiste",
)
PLACE = _any(
    "port space site socket outlet", "connector location standort anschluss garage address"
)
DWELLING = _any(
    r"lc_lid ^hh(?!\smm) home house hus meter mp[ar]n ean pod pdl prm cups nmi dataid "
    "maison foyer hogar casa",
    "household haushalt huishoud husstand husholdning hushall wohnung woning dwelling building "
    "zahlpunkt malepunkt zahlernummer logement vivienda famiglia leilighet lagenhet apartment",
)
HOME = re.compile(rf"\bid\b|{DWELLING.pattern}")
IDENTIFIER = _any(
    r"id ids no(?!_\d) nr number key code uid index tunnus",
    r"(?<!gr|pa|br)(?<!val)id\b nummer numero",
)
# What may follow "user" or "charger" in the name of a column that says which one.
LABEL = _any(
    "name navn namn nom naam nombre nome nimi ref reference hash alias label login "
    "pseudonym sn s_/_n pk",
    r"identi(ty|fi) name\b navn\b namn\b naam\b",
)
ATTRIBUTE = _any(
    "type typ model make group zip status state count zone",
    "postal manager category",
)
SESSION = _any("sdr cdr tx txn trx", "sessi sesi transa vorgang (plug_in|charg(e|ing))_event")
CONNECTOR = _any("port socket outlet", "connector anschluss")
UNIT = _any(
    "units? uom unite unidade? unita currency valuta wae?hrung devise moneda waluta "
    "ccy curr? moeda divisa mena valuutta",
    "einheit eenheid enhe[td] jednostka yksikko",
)
AMOUNT = _any("value quantity qty volum wert menge maengde maara valeur valor valore cantidad")
TOTAL = _any(r"sum summe somme suma mains 1\s8\s0", "total totaal gesamt aggregat global")
PERIOD = _any("(dai|week|month)ly (day|week|month)_(total|sum)", "tages(?!zeit) wochen monats")
APPLIANCE = _any(
    "ev car air hvac oven fridge plug",
    "appliance sub_meter heat(?!h) warme charger wallbox boiler kitchen light washer dryer batter",
)
NOT_ELECTRICITY = _any("gas gaz water wasser max min maximum minimum")
IS_CHARGING = _any("on state status decision active y s b", "charg lade laad ladd carga caric")

YEAR = _any("year yr jahr annee jaar ar aar ano anno rok vuosi")
MONTH = _any("month monat mois maand maned manad mes mese miesiac kuukausi")
DAY = _any("day tag jour dag dia giorno dzien paiva")
MINUTE = _any("minutes? minut[oa]? minuut")
METER_PART = _any(r"ht nt hp hc [tlf]_\d 1\s8\s[1-9]", "tarif phase fase")
CHANNEL = _any(
    "ch obis suffix direction flow", "channel kanal kanaal canal register richtung stream"
)
TIME_OF_USE = _any("day night peak offpeak shoulder dag nacht natt tag dal piek normaal")

TOTAL_ROW = re.compile(
    r"(grand |sub|zwischen|gesamt)?"
    r"(totals?|totale|totaal|totalt|sum|summe|summa|somme|suma|gesamt|i alt|razem|yhteensä)\b",
    re.IGNORECASE,
)
STATISTIC_ROW = re.compile(
    r"(average|mean|min|max|minimum|maximum|durchschnitt|mittelwert|moyenne)\b", re.IGNORECASE
)

_ALL = (PLUG_IN, PLUG_OUT, START, END, TIME, DURATION, ENERGY, POWER, PRICE, DRIVER, STATION, HOME)


def is_known(name: str) -> bool:
    """Whether a text looks like the name of a column that some reader wants."""
    plain = words(name[:100])
    return any(pattern.search(plain) for pattern in _ALL) or bool(NAME.search(plain))
