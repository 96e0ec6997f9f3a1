"""Common given names of many languages, without accents. None is a month or an everyday word."""

_NAMES = """
aaron abdul abdullah abigail adam adrian adriana agnes agnieszka ahmad ahmed aidan aiko aisha akira
alan albert alberto alejandra alejandro aleksandr alessandro alex alexander alexandra alexei alfred
ali alice alicia alison amal amanda amelia amina amir amit amy ana anders andre andrea andreas
andrew andrzej angela anil anita anja ann anna anne anthony antoine anton antonio arjun arthur
ashley astrid ava ayse barbara beatriz ben benjamin bernard beth betty bianca birgit bob brandon
brenda brian bruce bruno camila camille carl carla carlos carmen carol caroline catherine cecilia
charles charlotte chen chiara chidi chloe chris christina christine christopher claire clara
claudia colin cristina cynthia dan dana daniel daniela david deborah deepak denis dennis diana diane
diego dieter dmitri donald donna dorothy douglas dylan eduardo edward elena eli elif elisabeth
elizabeth ella ellen emeka emil emily emma emre eric erik erika erin esther ethan eva evelyn ewa
farah fatima fatma felix fernando finn fiona francesca francesco francisco francois frank fred
gabriel gabriela gary george gerald giovanni giulia giuseppe gloria graham gregory greta hana hannah
hans harold harry haruto hassan heather heidi helen helena helga henri henry hiro hiroshi hugo
hussein ian ibrahim igor imran ines ingrid irene irina isaac isabel isabella isabelle ivan jack
jacob jacqueline jacques james jamal jane janet jason javier jean jeffrey jennifer jens jeremy
jessica jin joan joanna joao joe johan johanna john jonas jonathan jorge jose joseph joshua joyce
juan judith julia julian julie jurgen justin kai karen karim karin karl katarzyna kate katherine
kathleen keith kelly kenji kenneth kevin khalid kim kimberly klaus kofi krzysztof kwame kyle lars
laura lauren layla lea leah leila lena leo leon li liam lin linda lisa lorenzo louis louise luca
lucas lucia lucy luis luisa lukas luke manuel marc marco margaret maria mariam marie marina mario
marta martha martin mary maryam mateo matteo matthew maya megan mehmet mei melissa mia michael
michel michelle miguel mike ming mohamed mohammad mohammed monica monika muhammad mustafa nadia
nancy naomi natalia natalie natasha nathan neha ngozi nicholas nicolas nicole nikolai nils nina noah
noor nora olga oliver olivia omar oscar pablo pamela paolo patricia patrick paul paula pavel pedro
peter petra philip philippe pierre piotr pooja priya rachel rafael rahul raj rajesh ravi raymond
rebecca ricardo richard rita robert roberto roger ronald rosa ruth ryan sabine sakura sam samantha
samir samuel sandra sanjay sara sarah scott sean sebastian sergei sergio sharon shirley silvia simon
sofia sophia sophie stefan stephanie stephen steve steven sunil sunita susan susanne sven svetlana
takashi tariq tatiana teresa thomas tim timothy tom tomas tomasz tyler ursula valentina vera
veronica victor vikram vincent vladimir walter wei wendy william wolfgang xin yan yasmin ying yuki
yusuf zachary zainab zara zoe
"""

GIVEN_NAMES = frozenset(_NAMES.split())
