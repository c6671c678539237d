"""The words of headers and flags, in the main languages of bike sharing. Case, accents and spacing do not count."""

from __future__ import annotations

import re
import unicodedata

# Letters that Unicode does not take apart into a base and an accent.
_LETTERS = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "æ": "ae", "\u0131": "i"})


def squeeze(text: str) -> str:
    """The text in lower case, with no accents, spaces or punctuation. A `#` stays, since it means a number."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_LETTERS)
    return re.sub(r"[^\w#]|_", "", letters)


def _squeezed(words: str) -> list[str]:
    return [squeeze(word) for word in words.split()]


# A header is cut into words of these kinds.
_WORDS = {
    "start": "start started starting from departure depart origin begin checkout checkedout pickup unlock unlocked "
    "undock out source retiro origen salida inicio desenganche début emprunt sortie abfahrt beginn von ausleihe "
    "ausleih abhol entlehn origem retirada partida saída inicial partenza inizio origine prelievo vertrek van "
    "wynajmu wypożyczenia początek rozpoczęcia początkowa lähtö avgang fra začátek sortida inici "
    "借車 借车 貸出 開始 开始 대여",
    "end": "end ended ending stop stopped to return returned arrival destination dest finish checkin checkedin "
    "dropoff lock locked arribo destino llegada fin devolución anclaje enganche arrivée retour restitution ankunft "
    "ziel ende nach rückgabe fim final chegada devolução arrivo fine destinazione riconsegna aankomst einde eind "
    "naar zwrotu koniec zakończenia końcowa palautus paluu slutt slut til konec arribada "
    "還車 还车 返却 終了 結束 结束 반납",
    "place": "station stations terminal kiosk hub location place point docking estación emplacement lieu standort "
    "ort stations estação estació stazione locatie stacja stacji asema aseman stasjon stanice 站 站點 站点 場站 "
    "ポート 대여소 stanica stanici istasyon istasyonu állomás станция станции станція σταθμός σταθμού stotis jaam",
    "id": "id number no nr num nb code # key pk uid uuid identifier identifiant numéro nummer código codice numer "
    "identificador identificativo identificatore identificatie identyfikator identifikátor kennung kennzahl číslo "
    "kód koodi clave azonosító numara numarasi номер код идентификатор κωδικός tunniste "
    "tunnus 編號 编号 番号 번호",
    "name": "name nombre nom nimi title nome naam nazwa navn namn název 名 名稱 名称 명",
    "date": "date day fecha datum data día jour tag päivä pvm dato 日期",
    "time": "time at on timestamp stamp dt hora horario heure zeit zeitpunkt uhrzeit ora tijd tijdstip czas godzina "
    "aika tid tidspunkt local epoch unix ts 時間 时间 日時 일시",
    "utc": "utc gmt",
    "trip": "trip ride journey booking viaje recorrido trajet course fahrt viagem viaggio corsa rit przejazdu matka",
    "rental": "rental rent rented hire",
    "docks": "capacity capacité capacidad capacidade capacità capaciteit kapasiteet kapasiteetti kapazität kapasitet "
    "kapacitet pojemność dock docks racks slot slots stands spaces lockers bornettes anclajes stellplätze "
    "stojaków stalli vagas",
    "lat": "lat latitude latitud latitudine breitengrad breite",
    "lon": "lon long lng longitude longitud longitudine längengrad länge",
    "duration": "duration duración durée dauer duração durata duur kesto varighet trwania",
    "milliseconds": "ms msec millis milliseconds",
    "seconds": "s sec secs seconds segundos secondes sekunden",
    "minutes": "min mins minutes minutos minuten minuti",
    "hours": "h hrs hours",
    "filler": "of de del la du des da do di della der the in en ciclo cyclo bike total count dp details",
}
KINDS = {word: kind for kind, words in _WORDS.items() for word in _squeezed(words)}
# A header with one of these words counts what is there now: the bikes, or the docks, whichever it names last.
AVAILABLE = _squeezed("avail avl free disponible disponibili libres verfügbar freie")
BIKES = _squeezed("bike vehicle vélo bici räder")
DOCKS = _squeezed("dock stand slot rack locker place borne anclaje stellplätze")

# Roles that go by one of a few whole names, the likeliest first.
_NAMES = {
    "capacity_by_type": "capacitybytype",
    "lat": "y",
    "lon": "x",
    "short_name": "shortname",
    "legacy_id": "legacyid",
    "min_capacity": "mincapacity mindocks",
    "max_capacity": "maxcapacity maxdocks",
    "dock_cost": "dockcost",
    "weight": "weight",
    "no_stop": "nostop nostops",
    "stop_from": "stopfrom",
    "stop_to": "stopto stopuntil",
    "cost": "cost",
    "state": "state",
    "scale": "scale factor multiplier",
    "closed": "closed isclosed closure",
    "fine": "fine fines fineperminute fineaminute",
    "grace": "grace graceminutes gracemin graceperiod",
    "days": "days day weekdays",
    "from": "from start",
    "to": "to until end",
    "start": "start",
    "hour": "hour hr",
    "minute": "minute",
    "rentals": "rentals",
    "returns": "returns",
    "rentals_electric": "rentalselectric",
    "returns_electric": "returnselectric",
    "bike_type": "rideabletype biketype bicycletype vehicletype typeofbike bikemodel vehicletypeid typevélo typedevélo "
    "tipobici tipodebicicleta radtyp fahrradtyp",
    "ebikes": "ebikes numebikesavailable ebikesavailable availableebikes ebikesnow electricbikes nbebikes ebike "
    "electricbikesavailable vélosélectriquesdisponibles",
    "classic_bikes": "classicbikes mechanical mechanicalbikes vélosmécaniquesdisponibles",
    "scooters": "scooters",
    "unknown_types": "unknowntypes",
    "minutes": "minutes",
    "origin": "origin originid originstation from",
    "destination": "destination destinationid destinationstation to",
    "trips": "trips",
    "ride_minutes": "rideminutes",
    "day": "day",
    "dormant": "dormant",
    "truck": "truck truckid truckname vehicle vehicleid van",
    "end": "end",
    "load": "load",
    "leave_at": "leaveat shiftstart shiftstarts shiftbegin shiftfrom",
    "shift": "shift shiftminutes shiftmin shiftlength shifthours shifth",
    "shift_end": "shiftend shiftends shiftto shiftuntil",
    "break_at": "breakat breakstart breakstarts breakfrom",
    "break_minutes": "breakminutes breakmin breaklength breakhours",
    "stop_seconds": "stopseconds",
    "pick_seconds": "pickseconds",
    "drop_seconds": "dropseconds",
    "date": "date tripdate ridedate rentaldate fecha datum data",
    "time": "lastupdated timestamp time datetime lastupdate updatedat duedate timeutc timestamputc datetimeutc "
    "lastreported",
    "last_reported": "lastreported",
    "bikes": "numbikesavailable numvehiclesavailable bikesavailable availablebikes freebikes bikes bikesnow nbbikes "
    "vélosdisponibles nombretotalvélosdisponibles bicisdisponibles bicicletasdisponibles",
    "docks": "numdocksavailable docksavailable availabledocks availablebikestands emptyslots freedocks freeslots "
    "docks nbemptydocks placesdisponibles nombrebornetteslibres anclajeslibres",
    "bikes_disabled": "numbikesdisabled numvehiclesdisabled bikesdisabled vehiclesdisabled disabledbikes",
    "docks_disabled": "numdocksdisabled docksdisabled disableddocks",
    "is_installed": "isinstalled installed isactive active inservice isopen stationenfonctionnement",
    "is_renting": "isrenting renting",
    "is_returning": "isreturning returning",
    "is_valet_station": "isvaletstation isvalet valet",
    "is_virtual_station": "isvirtualstation",
    "takes_no_bikes": "takesnobikes",
    "status": "stationstatus statusvalue status currentstatus kioskstatus statut état estado stato",
}
NAMES = {role: _squeezed(names) for role, names in _NAMES.items()}

_TRUE = (
    "1 true t yes y on wahr ja vrai oui verdadero sí verdadeiro sim vero waar prawda tak sant sand sann tosi "
    "kyllä pravda ano igaz igen doğru evet истина да 是 はい"
)
_FALSE = (
    "0 false f no n off falsch nein faux non falso não onwaar nee fałsz nie falskt falsk usann nej nei epätosi ei "
    "nepravda ne hamis nem yanlis hayir ложь нет 否 いいえ"
)
_OPEN = (
    "open opened active inservice installed operational operative operating online available enabled working ok "
    "normal existing live full empty partialservice ouvert ouverte enservice opérationnelle abierta abierto "
    "activa activo operativa enservicio opn aberta ativa aperta attiva offen geöffnet aktiv inbetrieb actief "
    "otwarta aktywna"
)
_CLOSED = (
    "closed close inactive notinservice outofservice outoforder notinstalled uninstalled removed decommissioned "
    "deleted retired planned proposed comingsoon offline unavailable disabled suspended maintenance "
    "undermaintenance temporarilyclosed endoflife fermé fermée horsservice cerrada cerrado inactiva inactivo "
    "fueradeservicio mantenimiento cls fechada inativa chiusa fuoriservizio geschlossen inaktiv außerbetrieb "
    "gesloten buitendienst zamknięta nieaktywna"
)
FLAGS = dict.fromkeys(_squeezed(f"{_TRUE} {_OPEN}"), True) | dict.fromkeys(_squeezed(f"{_FALSE} {_CLOSED}"), False)
# The same words, in a column that asks whether a station is closed.
IS_CLOSED = dict.fromkeys(_squeezed(f"x {_TRUE} {_CLOSED}"), True) | dict.fromkeys(
    _squeezed(f"{_FALSE} {_OPEN}"), False
)
